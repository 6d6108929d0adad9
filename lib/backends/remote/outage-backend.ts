/*
 * Carries a remote backend through an outage (G4). A write that fails goes to the backlog, and the
 * backlog is replayed before anything else is read or written, so no entry comes back that this
 * process has evicted. Meanwhile, concurrent misses share their loads through leases in this
 * process, which store nothing.
 */
import { ANY_WRITE } from '../../format/dependency.js';
import { CLEAR, tagOf } from '../../format/log-keys.js';
import type { Payload } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import type { MaybePromise } from '../../util/steps.js';
import { Unfinished } from '../../util/unfinished.js';
import type { RemoteContext } from '../backend-context.js';
import type {
  Backend,
  Checkpoint,
  Claim,
  ClaimRequest,
  Lease,
  LookupContext,
  ReadMode,
  Receipt,
} from '../backend.js';
import type { PendingEntry } from '../entry.js';
import { EXCLUSIVE, inGroupFor, LocalLeases } from '../leases.js';
import type { WriteBatch } from '../write-batch.js';
import { type LogCheckpoint, logKeysOfTags } from '../write-log.js';
import { Backlog } from './backlog.js';
import type { Link } from './connection/link.js';
import type { RemoteBackend } from './remote-backend.js';
import type { RemoteLease } from './remote-claims.js';
import type { RemoteResult } from './remote-reader.js';

/** Takes the place of a checkpoint that could not be read. Nothing is stored under it. */
class LostCheckpoint implements Checkpoint {
  constructor(
    readonly fingerprint: string,
    readonly error: unknown,
  ) {}

  isUnchanged(): boolean {
    return false;
  }
}

export class OutageBackend implements Backend {
  readonly synchronous = false;
  private readonly backlog: Backlog;
  private writes = 0;
  private tagEvictions = 0;
  private readonly writing = new Unfinished();
  private readonly localLeases: LocalLeases;
  private readonly local = new WeakSet<Lease>();

  constructor(
    readonly direct: RemoteBackend,
    private readonly context: RemoteContext,
  ) {
    this.localLeases = new LocalLeases(context.settings.loadWait);
    this.backlog = new Backlog(direct);
  }

  get link(): Link {
    return this.direct.link;
  }

  /** Whether the store has every write of this process. */
  get isCaughtUp(): boolean {
    return this.backlog.isEmpty;
  }

  pack(value: unknown): Payload {
    return this.direct.pack(value);
  }

  unpack(packed: Payload): unknown {
    return this.direct.unpack(packed);
  }

  read(id: EntryId, mode: ReadMode, caller?: LookupContext): Promise<RemoteResult> {
    return this.backlog.isEmpty
      ? this.direct.read(id, mode, caller)
      : this.readBehind(id, mode, caller);
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    const claiming = this.backlog.isEmpty ? this.direct.claim(request) : this.claimBehind(request);
    return claiming instanceof Promise
      ? claiming.catch((error) => this.claimLocally(request, error))
      : claiming;
  }

  async isValid(lease: Lease): Promise<boolean> {
    return this.local.has(lease) ? this.localLeases.isValid(lease) : this.direct.isValid(lease);
  }

  fill(
    lease: RemoteLease,
    pending: PendingEntry,
    since?: Checkpoint,
  ): Promise<Receipt | undefined> {
    if (this.local.has(lease) || since instanceof LostCheckpoint)
      return this.release(lease).then(() => undefined);
    const checkpoint = since as LogCheckpoint | undefined;
    if (this.backlog.isEmpty || this.backlog.spares(lease.id, pending.tags))
      return this.direct.fill(lease, pending, checkpoint);
    return this.backlog.replay().then(
      () => this.direct.fill(lease, pending, checkpoint),
      (error) => this.direct.leases.giveUp(lease, error),
    );
  }

  async release(lease: RemoteLease): Promise<void> {
    if (this.local.has(lease)) this.localLeases.release(lease);
    else await this.direct.release(lease);
  }

  /** The write log's position, after any replay. */
  position(logKeys: readonly EntryId[] = [], caller?: LookupContext): Promise<LogCheckpoint> {
    return this.caughtUp(
      () => this.direct.checkpoint(logKeys, caller),
      () => logKeys.length === 0 && this.isPartlyDown(),
    );
  }

  checkpoint(logKeys: readonly EntryId[], caller?: LookupContext): Promise<Checkpoint> {
    return this.position(logKeys, caller).catch(
      (error) => new LostCheckpoint(String(this.writes), error),
    );
  }

  async write(batch: WriteBatch, since?: Checkpoint): Promise<EntryId[]> {
    this.writing.begin();
    this.revokeLocal(batch);
    const lost = since instanceof LostCheckpoint ? since : undefined;
    let stored: EntryId[];
    try {
      stored = await this.caughtUp(
        () => this.direct.write(batch, lost ? undefined : (since as LogCheckpoint | undefined)),
        () =>
          this.isPartlyDown() &&
          batch.puts().every(([id, { tags }]) => this.backlog.spares(id, tags)),
      );
    } catch (error) {
      this.backlog.add(batch);
      // A store that is merely full still takes evictions.
      if (!this.isPartlyDown()) await this.backlog.replay().catch(() => undefined);
      throw error;
    } finally {
      this.revokeLocal(batch);
      this.writing.end();
    }
    if (lost && batch.putCount > 0) throw lost.error;
    return stored;
  }

  versionOf(logKey: EntryId): Promise<number> {
    const tag = tagOf(logKey);
    return this.caughtUp(
      () => this.direct.versionOf(logKey),
      () => logKey !== ANY_WRITE && this.backlog.spares(logKey, tag === undefined ? [] : [tag]),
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
    await this.direct.close();
  }

  private claimBehind(request: ClaimRequest): Promise<Claim> {
    // What the lookup saw may be what is about to be replayed.
    return this.caughtUp(
      async () => this.direct.claim({ ...request, lookup: undefined }),
      () => this.backlog.spares(request.id, undefined),
    );
  }

  private async claimLocally(request: ClaimRequest, error: unknown): Promise<Claim> {
    if (request.group === EXCLUSIVE) throw error;
    // With the breaker open, the lookup before this claim has reported the same failure.
    if (this.link.isUp) this.context.report(error, request.id);
    // A full store refuses leases, yet its write log still tells of other processes' evictions.
    const tags = request.caller ? logKeysOfTags(request.caller.tags) : [];
    const version = await this.position([request.id, CLEAR, ...tags]).then(
      (checkpoint) => checkpoint.fingerprint,
      () => (tags.length === 0 ? '' : String(this.tagEvictions)),
    );
    const claim = this.localLeases.claim(inGroupFor(request, version), this.context.clock.now());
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

  /**
   * A read while there is a backlog. An entry with a tag whose eviction is still to be replayed is a
   * miss.
   */
  private async readBehind(
    id: EntryId,
    mode: ReadMode,
    caller?: LookupContext,
  ): Promise<RemoteResult> {
    const { backlog } = this;
    const result = await this.caughtUp(
      () => this.direct.read(id, mode, caller),
      () => backlog.spares(id, []),
    );
    const { entry } = result;
    return !entry || backlog.isEmpty || backlog.spares(id, entry.tags) ? result : {};
  }

  private revokeLocal(batch: WriteBatch): void {
    this.writes++;
    this.tagEvictions += batch.tags.size;
    if (this.localLeases.isEmpty) return;
    if (batch.cleared) this.localLeases.revokeAll();
    for (const id of batch.entries.keys()) this.localLeases.revoke(id);
  }
}
