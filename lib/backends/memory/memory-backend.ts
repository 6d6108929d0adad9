/*
 * The backend in this process's memory. Every operation is synchronous, and so atomic: a write
 * removes its entries and ends their leases in one step. It also holds the copies of a near cache.
 */
import { setImmediate } from 'node:timers';
import { NO_DEPENDENCIES } from '../../format/dependency.js';
import type { EntryId } from '../../keys/key.js';
import type { Clock } from '../../options/clock.js';
import { LocalWriteLog } from '../../stores/local-write-log.js';
import { CachingError } from '../../util/errors.js';
import { estimateBytes, restore } from '../../values/index.js';
import type { BackendContext } from '../backend-context.js';
import {
  ABSENT,
  type Backend,
  type Claim,
  type ClaimRequest,
  type Lease,
  type LookupResult,
  NOT_FOUND,
  type ReadMode,
  type Receipt,
  STORED,
} from '../backend.js';
import type { Entry, PendingEntry } from '../entry.js';
import { inGroupFor, LocalLeases, modeOf } from '../leases.js';
import type { WriteBatch } from '../write-batch.js';
import { guardKeysOf, LogCheckpoint, logKeysOf, logKeysOfTags } from '../write-log.js';
import { EntryTable, type Packed } from './entry-table.js';
import { TICK } from './expiry-wheel.js';

/** Entries looked at in one turn of the event loop: about a millisecond of work. */
const SWEEP_BUDGET = 5_000;

/** What an entry costs besides its key and value, for `maxBytes`. */
const ENTRY_BYTES = 80;

interface MemoryLease extends Lease {
  /** Where the write log stood before the load, which guards the entry's tags. */
  readonly since?: LogCheckpoint;
}

export class MemoryBackend implements Backend {
  readonly synchronous = true;
  /** In front of a shared store, memory answers only while it is known to be current. */
  answersUntil = Infinity;
  private readonly writeLog = new LocalWriteLog();
  private readonly leases: LocalLeases;
  private readonly clock: Clock;
  private readonly copies: boolean;
  private table: EntryTable;
  private sweeper?: NodeJS.Timeout;
  /** Whether a later turn of the event loop will remove more doomed entries. */
  private isDropping = false;
  /**
   * Entries that have left. Listeners are told only once an operation is over, since they may use the
   * cache.
   */
  private drops: { id: EntryId; cause: Parameters<BackendContext['dropped']>[1] }[] = [];

  constructor(private readonly context: BackendContext) {
    this.leases = new LocalLeases(context.settings.loadWait);
    this.clock = context.clock;
    this.copies = context.settings.copy;
    this.table = this.newTable();
  }

  pack(value: unknown): Packed {
    const { copy, maxBytes } = this.context.settings;
    const bytes = maxBytes === Infinity ? 0 : ENTRY_BYTES + estimateBytes(value);
    if (bytes > maxBytes) {
      throw new CachingError(
        'UNSTORABLE_VALUE',
        `a value of about ${bytes} bytes does not fit in maxBytes (${maxBytes}).`,
      );
    }
    return { snapshot: copy ? this.context.copier.snapshot(value) : value, bytes };
  }

  unpack({ snapshot }: Packed): unknown {
    return this.handOut(snapshot);
  }

  peek(id: EntryId, variant: string): unknown {
    const { table } = this;
    const slot = table.slots.get(id);
    if (slot === undefined || table.variantOf(slot) !== variant) return ABSENT;
    const now = this.clock.now();
    if (now >= table.expiresAt[slot] || now >= this.answersUntil || table.isDue(slot, now))
      return ABSENT;
    if (table.dependents.mayHideVoid && table.dependents.voiderOf(slot)) return ABSENT;
    table.use(slot, now);
    return this.handOut(table.snapshots[slot]);
  }

  read(id: EntryId, mode: ReadMode): LookupResult {
    const entry = this.entryOf(id, mode);
    return entry ? { entry } : NOT_FOUND;
  }

  claim(request: ClaimRequest): Claim {
    const entry = this.entryOf(request.id, modeOf(request));
    if (entry !== undefined && request.accept(entry)) return { kind: 'hit', entry };
    const { caller } = request;
    if (caller === undefined || caller.tags?.length === 0)
      return this.leases.claim(request, this.clock.now());
    const since = this.checkpoint(logKeysOfTags(caller.tags));
    const claim = this.leases.claim(
      caller.tags ? inGroupFor(request, since.fingerprint) : request,
      this.clock.now(),
    );
    const lease: MemoryLease = { ...claim.lease, since };
    return { ...claim, lease, arrival: caller.tags ? undefined : since };
  }

  isValid(lease: Lease): boolean {
    return this.leases.isValid(lease);
  }

  fill(lease: MemoryLease, pending: PendingEntry, since?: LogCheckpoint): Receipt | undefined {
    const isUnchanged =
      since?.isUnchangedIn(this.writeLog, guardKeysOf(lease.id, pending)) ??
      lease.since?.isUnchangedIn(this.writeLog, logKeysOfTags(pending.tags));
    if (isUnchanged === false || this.isOutdated(pending)) this.release(lease);
    if (!this.leases.redeem(lease)) return undefined;
    this.store(lease.id, pending);
    this.tellDrops();
    return STORED;
  }

  release(lease: Lease): void {
    this.leases.release(lease);
  }

  checkpoint(logKeys: readonly EntryId[]): LogCheckpoint {
    return new LogCheckpoint(this.writeLog, logKeys);
  }

  write(batch: WriteBatch, since?: LogCheckpoint): EntryId[] {
    const { writeLog } = this;
    const logKeys = logKeysOf(batch);
    const admitted = since && batch.putCount > 0 ? this.admit(batch, since) : [];
    since?.learn(writeLog, logKeys);
    writeLog.append(logKeys, !this.leases.isEmpty);
    if (batch.cleared) this.reset();
    for (const tag of batch.tags) this.table.deleteTag(tag);
    let next = 0;
    for (const id of batch.entries.keys()) {
      this.leases.revoke(id);
      if (id === admitted[next]) next++;
      else this.table.delete(id);
    }
    for (const id of admitted) this.store(id, batch.entries.get(id) as PendingEntry);
    this.tellDrops();
    return admitted;
  }

  /**
   * Stores a copy of a store's entry, unless that was invalidated since the checkpoint. This counts as
   * no write.
   */
  keep(id: EntryId, pending: PendingEntry, since: LogCheckpoint): void {
    if (!since.isUnchangedIn(this.writeLog, guardKeysOf(id, pending))) return;
    this.store(id, pending);
    this.tellDrops();
  }

  evictDependents(ids: readonly string[]): () => void {
    for (const id of ids) this.table.dependents.doom(id);
    this.dropDoomed();
    return () => this.tellDrops();
  }

  forget(id: EntryId): void {
    this.table.delete(id);
  }

  usage(): { entries: number; bytes: number | undefined } {
    const bytes = this.context.settings.maxBytes === Infinity ? undefined : this.table.bytes;
    return { entries: this.table.slots.size, bytes };
  }

  close(): void {
    clearTimeout(this.sweeper);
    this.sweeper = undefined;
    this.reset();
  }

  private entryOf(id: EntryId, mode: ReadMode): Entry | undefined {
    const { table } = this;
    const slot = table.slots.get(id);
    if (slot === undefined) return undefined;
    const now = this.clock.now();
    const cause =
      now >= table.keptUntil(slot)
        ? 'expired'
        : table.dependents.mayHideVoid && table.dependents.voiderOf(slot);
    if (cause) {
      table.drop(slot, cause);
      this.tellDrops();
      return undefined;
    }
    if (now >= this.answersUntil || (now >= table.expiresAt[slot] && mode !== 'stale'))
      return undefined;
    if (mode === 'use') table.use(slot, now);
    return {
      value: mode === 'exists' ? undefined : this.handOut(table.snapshots[slot]),
      variant: table.variantOf(slot),
      tags: table.tags.of(slot),
      age: table.ageOf(slot, now),
      writtenAt: table.timeOf(slot),
      life: table.lifeOf(slot, now),
      dependencies: table.dependents.of(slot),
    };
  }

  /** The ids of the puts that no other write has overlapped, in their order. */
  private admit({ entries }: WriteBatch, since: LogCheckpoint): EntryId[] {
    const { writeLog } = this;
    const hasRivals = since.sequence !== writeLog.sequence;
    let admitted: EntryId[] | undefined;
    for (const [id, pending] of entries) {
      if (!pending || this.isOutdated(pending)) continue;
      if (hasRivals && !since.isUnchangedIn(writeLog, guardKeysOf(id, pending))) continue;
      if (admitted) admitted.push(id);
      else admitted = [id];
    }
    return admitted ?? [];
  }

  private isOutdated({ dependencies = NO_DEPENDENCIES, checkedAt }: PendingEntry): boolean {
    return (
      checkedAt !== undefined &&
      this.context.localDependencies.changedSince(dependencies, checkedAt) !== undefined
    );
  }

  private handOut(snapshot: unknown): unknown {
    return this.copies ? restore(snapshot) : snapshot;
  }

  private store(id: EntryId, pending: PendingEntry): void {
    this.table.set(id, pending, this.clock.now());
    if (pending.dependencies?.length) this.context.localDependencies.subscribe(this);
    if (!this.sweeper && Math.min(pending.ttl, this.context.settings.idle) !== Infinity)
      this.sweepIn(TICK);
  }

  private dropDoomed(): void {
    if (!this.table.dependents.hasDoomed || this.isDropping) return;
    this.table.dropDoomed(SWEEP_BUDGET);
    if (!this.table.dependents.hasDoomed) return;
    this.isDropping = true;
    setImmediate(() => {
      this.isDropping = false;
      this.dropDoomed();
      this.tellDrops();
    });
  }

  private sweepIn(delay: number): void {
    this.sweeper ??= setTimeout(() => {
      this.sweeper = undefined;
      const finished = this.table.sweep(this.clock.now(), SWEEP_BUDGET);
      if (this.table.slots.size > 0) this.sweepIn(finished ? TICK : 0);
      else this.table = this.newTable();
      this.tellDrops();
    }, delay).unref();
  }

  private reset(): void {
    this.leases.revokeAll();
    this.table = this.newTable();
  }

  private newTable(): EntryTable {
    return new EntryTable(
      this.context.settings,
      (id, cause) => this.drops.push({ id, cause }),
      this.context.localDependencies,
    );
  }

  private tellDrops(): void {
    const { drops } = this;
    if (drops.length === 0) return;
    this.drops = [];
    for (const { id, cause } of drops) this.context.dropped(id, cause);
  }
}
