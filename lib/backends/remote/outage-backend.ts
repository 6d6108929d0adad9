import type { Payload } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import type { MaybePromise } from '../../util/steps.js';
import { Unfinished } from '../../util/unfinished.js';
import type { RegionContext } from '../backend-context.js';
import type {
  Checkpoint,
  Claim,
  ClaimRequest,
  Lease,
  ReadMode,
  Region,
  Visit,
} from '../backend.js';
import { ANY_WRITE } from '../dependency.js';
import type { Draft } from '../entry.js';
import { EXCLUSIVE, inVersion, LocalLeases } from '../leases.js';
import type { Changes } from '../write-batch.js';
import { CLEAR, type JournalCheckpoint, subjectsOfTags, tagOf } from '../write-log.js';
import { Backlog } from './backlog.js';
import type { Link } from './connection/link.js';
import type { SharedRegion } from './remote-backend.js';
import type { SharedLease } from './remote-claims.js';
import type { Source } from './remote-dependencies.js';
import type { SharedEntry } from './remote-entry.js';

/** Stands in for a checkpoint that could not be read. Nothing is stored under it. */
class LostCheckpoint implements Checkpoint {
  constructor(
    readonly version: string,
    readonly error: unknown,
  ) {}

  stands(): boolean {
    return false;
  }
}

/**
 * Carries a shared region through an outage. Writes that fail are replayed as evictions before
 * anything else is done, and meanwhile concurrent misses still share their loads within the process.
 */
export class OutageRegion implements Region, Source {
  readonly synchronous = false;
  private readonly backlog: Backlog;
  private writes = 0;
  private tagEvictions = 0;
  private readonly writing = new Unfinished();
  private readonly localLeases: LocalLeases;
  private readonly local = new WeakSet<Lease>();

  constructor(
    readonly shared: SharedRegion,
    private readonly context: RegionContext,
  ) {
    this.localLeases = new LocalLeases(context.settings.loadWait);
    this.backlog = new Backlog(shared);
  }

  get link(): Link {
    return this.shared.link;
  }

  pack(value: unknown): Payload {
    return this.shared.pack(value);
  }

  unpack(packed: Payload): unknown {
    return this.shared.unpack(packed);
  }

  read(id: EntryId, mode: ReadMode, visit?: Visit): Promise<SharedEntry | undefined> {
    return this.backlog.isEmpty
      ? this.shared.read(id, mode, visit)
      : this.readBehind(id, mode, visit);
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    const claiming = this.backlog.isEmpty ? this.shared.claim(request) : this.claimBehind(request);
    return claiming instanceof Promise
      ? claiming.catch((error) => this.claimLocally(request, error))
      : claiming;
  }

  async stands(lease: Lease): Promise<boolean> {
    return this.local.has(lease) ? this.localLeases.stands(lease) : this.shared.stands(lease);
  }

  fill(lease: SharedLease, draft: Draft, since?: Checkpoint): Promise<boolean> {
    if (this.local.has(lease) || since instanceof LostCheckpoint)
      return this.release(lease).then(() => false);
    const checkpoint = since as JournalCheckpoint | undefined;
    if (this.backlog.isEmpty || this.backlog.spares(lease.id, draft.tags))
      return this.shared.fill(lease, draft, checkpoint);
    return this.backlog.replay().then(
      () => this.shared.fill(lease, draft, checkpoint),
      (error) => this.shared.leases.giveUp(lease, error),
    );
  }

  async release(lease: SharedLease): Promise<void> {
    if (this.local.has(lease)) this.localLeases.release(lease);
    else await this.shared.release(lease);
  }

  /** The journal's position, after any replay. */
  position(subjects: readonly EntryId[] = [], visit?: Visit): Promise<JournalCheckpoint> {
    return this.caughtUp(
      () => this.shared.checkpoint(subjects, visit),
      () => subjects.length === 0 && this.isPartlyDown(),
    );
  }

  checkpoint(subjects: readonly EntryId[], visit?: Visit): Promise<Checkpoint> {
    return this.position(subjects, visit).catch(
      (error) => new LostCheckpoint(String(this.writes), error),
    );
  }

  async write(changes: Changes, since?: Checkpoint): Promise<EntryId[]> {
    this.writing.begin();
    this.revokeLocal(changes);
    const lost = since instanceof LostCheckpoint ? since : undefined;
    let stored: EntryId[];
    try {
      stored = await this.caughtUp(
        () =>
          this.shared.write(changes, lost ? undefined : (since as JournalCheckpoint | undefined)),
        () =>
          this.isPartlyDown() &&
          changes.puts().every(([id, { tags }]) => this.backlog.spares(id, tags)),
      );
    } catch (error) {
      this.backlog.add(changes);
      // A store that is merely full still takes evictions.
      if (!this.isPartlyDown()) await this.backlog.replay().catch(() => undefined);
      throw error;
    } finally {
      this.revokeLocal(changes);
      this.writing.end();
    }
    if (lost && changes.putCount > 0) throw lost.error;
    return stored;
  }

  tokenOf(subject: EntryId): Promise<number> {
    const tag = tagOf(subject);
    return this.caughtUp(
      () => this.shared.tokenOf(subject),
      () => subject !== ANY_WRITE && this.backlog.spares(subject, tag === undefined ? [] : [tag]),
    );
  }

  replayed(): Promise<void> {
    return this.backlog.replay();
  }

  usage(): undefined {
    return undefined;
  }

  async close(): Promise<void> {
    // A write that is cut short leaves the old value for good.
    await this.writing.done();
    await this.backlog.close().catch(this.context.report);
    await this.shared.close();
  }

  private claimBehind(request: ClaimRequest): Promise<Claim> {
    // What the lookup saw may be what is about to be replayed.
    if (request.visit) request.visit.seen = undefined;
    return this.caughtUp(
      async () => this.shared.claim(request),
      () => this.backlog.spares(request.id, undefined),
    );
  }

  private async claimLocally(request: ClaimRequest, error: unknown): Promise<Claim> {
    if (request.group === EXCLUSIVE) throw error;
    // With the breaker open, the lookup before this claim has said the same.
    if (this.link.isUp) this.context.report(error, request.id);
    // A full store refuses leases, yet its journal still tells of other processes' evictions.
    const tags = request.visit ? subjectsOfTags(request.visit.tags) : [];
    const version = await this.position([request.id, CLEAR, ...tags]).then(
      (checkpoint) => checkpoint.version,
      () => (tags.length === 0 ? '' : String(this.tagEvictions)),
    );
    const claim = this.localLeases.claim(inVersion(request, version), this.context.clock.now());
    this.local.add(claim.lease);
    return claim;
  }

  /** `mayGoAhead` says whether the operation need not wait for a shard that is down. */
  private caughtUp<T>(operation: () => Promise<T>, mayGoAhead: () => boolean): Promise<T> {
    return this.backlog.isEmpty || mayGoAhead()
      ? operation()
      : this.backlog.replay().then(operation);
  }

  private readonly isPartlyDown = (): boolean => this.link.isPartlyDown;

  /** Gives a miss for an entry with a tag whose eviction is still to be replayed. */
  private async readBehind(
    id: EntryId,
    mode: ReadMode,
    visit?: Visit,
  ): Promise<SharedEntry | undefined> {
    const { backlog } = this;
    const entry = await this.caughtUp(
      () => this.shared.read(id, mode, visit),
      () => backlog.spares(id, []),
    );
    return !entry || backlog.isEmpty || backlog.spares(id, entry.tags) ? entry : undefined;
  }

  private revokeLocal(changes: Changes): void {
    this.writes++;
    this.tagEvictions += changes.tags.size;
    if (this.localLeases.isEmpty) return;
    if (changes.cleared) this.localLeases.revokeAll();
    for (const id of changes.entries.keys()) this.localLeases.revoke(id);
  }
}
