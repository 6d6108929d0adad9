import type { EntryId } from '../../keys/key.js';
import type { Payload } from '../../stores/record.js';
import { Unfinished } from '../../unfinished.js';
import { Changes } from '../changes.js';
import type { Draft } from '../entry.js';
import { CLEAR, type JournalCheckpoint, subjectsOfTags } from '../journal.js';
import { EXCLUSIVE, inVersion, LocalLeases } from '../leases.js';
import type { RegionContext } from '../region-context.js';
import type { Checkpoint, Claim, ClaimRequest, Lease, ReadMode, Region, Visit } from '../region.js';
import type { SharedEntry } from './records.js';
import type { SharedLease } from './shared-leases.js';
import type { SharedRegion } from './shared-region.js';

/** Past this many missed evictions, one clear is replayed instead. */
const MAX_MISSED = 5_000;
const REPLAY_RETRY = 250;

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
export class OutageRegion implements Region {
  readonly synchronous = false;
  private missed = new Changes();
  private replaying?: Promise<void>;
  private retry?: NodeJS.Timeout;
  private writes = 0;
  private tagEvictions = 0;
  private readonly writing = new Unfinished();
  private closed = false;
  private readonly localLeases: LocalLeases;
  private readonly local = new WeakSet<Lease>();

  constructor(
    readonly shared: SharedRegion,
    private readonly context: RegionContext,
  ) {
    this.localLeases = new LocalLeases(context.settings.loadWait);
    shared.link.onRecovery.add(() => this.replayQuietly());
  }

  pack(value: unknown): Payload {
    return this.shared.pack(value);
  }

  unpack(packed: Payload): unknown {
    return this.shared.unpack(packed);
  }

  read(id: EntryId, mode: ReadMode, visit?: Visit): Promise<SharedEntry | undefined> {
    return this.caughtUp(() => this.shared.read(id, mode, visit));
  }

  async claim(request: ClaimRequest): Promise<Claim> {
    // What the lookup saw may be what is about to be replayed.
    if (request.visit && this.isBehind) request.visit.seen = undefined;
    try {
      return await this.caughtUp(() => this.shared.claim(request));
    } catch (error) {
      if (request.group === EXCLUSIVE) throw error;
      // With the breaker open, the lookup before this claim has said the same.
      if (this.shared.link.isUp) this.context.report(error, request.id);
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
  }

  async stands(lease: Lease): Promise<boolean> {
    return this.local.has(lease) ? this.localLeases.stands(lease) : this.shared.stands(lease);
  }

  async fill(lease: SharedLease, draft: Draft, since?: Checkpoint): Promise<boolean> {
    if (this.local.has(lease) || since instanceof LostCheckpoint) {
      await this.release(lease);
      return false;
    }
    try {
      return await this.caughtUp(() =>
        this.shared.fill(lease, draft, since as JournalCheckpoint | undefined),
      );
    } catch (error) {
      // A full store refuses the value, and others should not wait for it.
      await this.release(lease).catch(() => undefined);
      throw error;
    }
  }

  async release(lease: SharedLease): Promise<void> {
    if (this.local.has(lease)) this.localLeases.release(lease);
    else await this.shared.release(lease);
  }

  /** The journal's position, after any replay. */
  position(subjects: readonly EntryId[] = [], visit?: Visit): Promise<JournalCheckpoint> {
    return this.caughtUp(() => this.shared.checkpoint(subjects, visit));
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
      stored = await this.caughtUp(() =>
        this.shared.write(changes, lost ? undefined : (since as JournalCheckpoint | undefined)),
      );
    } catch (error) {
      this.remember(changes);
      // A store that is merely full still takes evictions.
      await this.replay().catch(() => undefined);
      throw error;
    } finally {
      this.revokeLocal(changes);
      this.writing.end();
    }
    if (lost && changes.putCount > 0) throw lost.error;
    return stored;
  }

  usage(): undefined {
    return undefined;
  }

  async close(): Promise<void> {
    const { link } = this.shared;
    // A write takes several round trips, and one that is cut short leaves the old value for good.
    await this.writing.done();
    if (this.missed.size > 0 && !link.isUp) await link.probe();
    await this.replay().catch(this.context.report);
    this.closed = true;
    this.missed = new Changes();
    clearTimeout(this.retry);
    await this.shared.close();
  }

  private get isBehind(): boolean {
    return this.missed.size > 0 || this.replaying !== undefined;
  }

  private caughtUp<T>(operation: () => Promise<T>): Promise<T> {
    return this.isBehind ? this.replay().then(operation) : operation();
  }

  private revokeLocal(changes: Changes): void {
    this.writes++;
    this.tagEvictions += changes.tags.size;
    if (this.localLeases.isEmpty) return;
    if (changes.cleared) this.localLeases.revokeAll();
    for (const id of changes.entries.keys()) this.localLeases.revoke(id);
  }

  private remember(changes: Changes): void {
    if (this.closed) return;
    if (!this.missed.cleared) this.missed.append(changes.withoutValues());
    if (this.missed.cleared || this.missed.size > MAX_MISSED) this.missed.clear();
    this.retry ??= setTimeout(() => {
      this.retry = undefined;
      this.replayQuietly();
    }, REPLAY_RETRY).unref();
  }

  private replayQuietly(): void {
    this.replay().catch(() => undefined);
  }

  private async replay(): Promise<void> {
    while (this.isBehind) await (this.replaying ??= this.replayOnce());
  }

  private async replayOnce(): Promise<void> {
    const changes = this.missed;
    try {
      // Fails at once while the breaker is open, before any work is spent on the changes.
      await this.shared.link.call(() => Promise.resolve());
      this.missed = new Changes();
      await this.shared.write(changes);
    } catch (error) {
      this.remember(this.missed === changes ? new Changes() : changes);
      throw error;
    } finally {
      this.replaying = undefined;
    }
  }
}
