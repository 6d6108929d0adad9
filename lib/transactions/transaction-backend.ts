/*
 * One cache as one transaction sees it: its own writes and loads, over those of the transactions
 * around it, over what is committed. Nothing here reaches the store before the commit, so nobody
 * else gets uncommitted data or waits for the transaction.
 *
 * What the transaction has loaded is published at the commit, unless anybody has written its key or
 * tags since the transaction began, or the transaction itself has evicted it.
 */
import type { BackendSettings } from '../backends/backend-context.js';
import {
  type Backend,
  type Checkpoint,
  type Claim,
  type ClaimRequest,
  type Lease,
  type LookupContext,
  type LookupResult,
  NOT_FOUND,
  type ReadMode,
  type Receipt,
  STORED,
} from '../backends/backend.js';
import type { Entry, PendingEntry } from '../backends/entry.js';
import { EXCLUSIVE, inGroupFor, LocalLeases, modeOf } from '../backends/leases.js';
import { WriteBatch } from '../backends/write-batch.js';
import { guardKeysOf, LogCheckpoint, logKeysOf, logKeysOfTags } from '../backends/write-log.js';
import { NO_DEPENDENCIES } from '../format/dependency.js';
import { ANY_TAG, CLEAR } from '../format/log-keys.js';
import type { EntryId } from '../keys/key.js';
import type { Clock } from '../options/clock.js';
import { LocalWriteLog } from '../stores/local-write-log.js';
import { after, all, type MaybePromise, run, type Steps, together, wait } from '../util/steps.js';
import { Budget } from './budget.js';
import { type Loaded, TransactionLoads } from './transaction-loads.js';
import type { Participant, Pending, Transaction } from './transaction.js';

interface TransactionLease extends Lease {
  /** Where the logs stood before the load. A `putIfAbsent`, which is a write, has none. */
  readonly since: LoadCheckpoint | undefined;
}

/** A checkpoint in two logs: that of the transaction's own writes, and that of everybody else's. */
class LoadCheckpoint implements Checkpoint {
  readonly fingerprint: string;

  constructor(
    readonly own: LogCheckpoint,
    readonly others: Checkpoint,
  ) {
    this.fingerprint = `${own.fingerprint} ${others.fingerprint}`;
  }

  isUnchanged(logKeys: readonly EntryId[]): MaybePromise<boolean> {
    return this.own.isUnchanged(logKeys) === true && this.others.isUnchanged(logKeys);
  }
}

const removes = (batch: WriteBatch, id: EntryId, { tags }: PendingEntry): boolean =>
  batch.entries.has(id) || batch.covers(tags);

export class TransactionBackend implements Backend, Pending {
  readonly synchronous: boolean;
  batch = new WriteBatch();
  private readonly loads: TransactionLoads;
  private readonly budget: Budget;
  private readonly leases: LocalLeases;
  /** The log that finds puts which overlap within the transaction. Its savepoints share it. */
  private readonly writeLog: LocalWriteLog;
  /** What was evicted ahead of its method, so that a later load may still be old. Savepoints share it. */
  readonly evictedEarly: WriteBatch;

  constructor(
    private readonly transaction: Transaction,
    private readonly participant: Participant<TransactionBackend>,
    private readonly committed: Backend,
    private readonly clock: Clock,
    { loadWait, maxEntries, maxBytes }: BackendSettings,
  ) {
    this.synchronous = committed.synchronous;
    this.leases = new LocalLeases(loadWait);
    this.loads = new TransactionLoads(maxEntries);
    this.budget = new Budget(maxBytes);
    const outer = transaction.parent?.pendingOf(participant);
    this.writeLog = outer?.writeLog ?? new LocalWriteLog();
    this.evictedEarly = outer?.evictedEarly ?? new WriteBatch();
  }

  pack(value: unknown): unknown {
    return this.committed.pack(value);
  }

  unpack(packed: unknown): unknown {
    return this.committed.unpack(packed);
  }

  /** A transaction that has ended is still looked at: it is empty once its commit has reached the store. */
  read(id: EntryId, mode: ReadMode, caller?: LookupContext): MaybePromise<LookupResult> {
    // A failed query may have doomed the transaction. A stale entry would hide that, and let a COMMIT
    // roll back in silence.
    if (mode === 'stale') return NOT_FOUND;
    const inner = caller?.skipsNear
      ? { tags: [], owner: caller.owner, skipsNear: true }
      : undefined;
    return after(run(this.find(id, mode, this.transaction, inner)), (entry) => ({ entry }));
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    return run(this.contend(request));
  }

  isValid(lease: Lease): boolean {
    return this.leases.isValid(lease);
  }

  fill(lease: TransactionLease, pending: PendingEntry): Receipt | undefined {
    const { id, since } = lease;
    if (since?.own.isUnchanged(logKeysOfTags(pending.tags)) === false) this.release(lease);
    if (!this.leases.redeem(lease) || this.transaction.state !== 'open') return undefined;
    if (since === undefined) {
      this.write(new WriteBatch().set(id, pending), new LogCheckpoint(this.writeLog, []));
    } else if (this.transaction.rivals().length === 0) {
      this.keep(id, { pending, since: since.others, expiresAt: this.clock.now() + pending.ttl });
    }
    return STORED;
  }

  release(lease: Lease): void {
    this.leases.release(lease);
  }

  /** A put asks about no log key, and hands its checkpoint to `write`. */
  checkpoint(logKeys: readonly EntryId[]): MaybePromise<Checkpoint> {
    return run(logKeys.length === 0 ? this.checkpointOnce() : this.checkpointLoad(logKeys));
  }

  write(batch: WriteBatch, since?: Checkpoint): EntryId[] {
    this.record(this.admit(batch, since));
    return [];
  }

  /**
   * Gives the batch with each put that is in doubt as an eviction, and tells the rival savepoints.
   * Beside a rival, every put is in doubt: the rival's rollback would undo whatever the connection has
   * done meanwhile.
   */
  admit(batch: WriteBatch, since?: Checkpoint): WriteBatch {
    const rivals = this.transaction.rivals();
    const admitted = (since as LogCheckpoint | undefined)?.admit(this.writeLog, batch);
    this.writeLog.append(logKeysOf(batch));
    const sure = batch.withoutValues();
    if (rivals.length === 0) for (const [id, pending] of admitted ?? []) sure.set(id, pending);
    for (const rival of rivals) rival.pendingOf(this.participant).yieldTo(sure);
    return sure;
  }

  usage(): ReturnType<Backend['usage']> {
    return this.committed.usage();
  }

  close(): void {}

  /** Takes over what a savepoint did. */
  absorb(savepoint: TransactionBackend): void {
    this.record(savepoint.batch);
    for (const [id, loaded] of savepoint.loads) this.keep(id, loaded);
  }

  /** A savepoint has rolled back. A load that is running may have read its rows, and a put lost its own. */
  disownRunning(): void {
    this.leases.revokeAll();
    this.writeLog.append([CLEAR]);
  }

  keepOnlyEvictions(): void {
    this.batch = this.batch.withoutValues();
    this.loads.clear();
  }

  /**
   * Once the transaction's work is handed on or undone, code that outlives it must not find that work
   * here.
   */
  discard(): void {
    this.batch = new WriteBatch();
    this.loads.clear();
  }

  /**
   * What the transaction has loaded, each entry with the life that it has left. What it has evicted is
   * left out: a load after the eviction may have run on another connection, as an injected repository's
   * does, and read the old row.
   */
  *publishable(): Generator<[EntryId, PendingEntry]> {
    if (this.transaction.latecomers.has(this.participant)) return;
    const now = this.clock.now();
    for (const [id, { pending, expiresAt }] of this.loads) {
      const isEvicted = removes(this.batch, id, pending) || removes(this.evictedEarly, id, pending);
      if (expiresAt > now && !isEvicted) yield [id, { ...pending, ttl: expiresAt - now }];
    }
  }

  private record(batch: WriteBatch): void {
    this.batch.append(batch);
    this.forgetLoads(batch);
    for (const [id, pending] of batch.entries) {
      if (pending === undefined) this.budget.free(id);
      else if (!this.budget.take(id, pending)) this.batch.empty(id);
    }
  }

  private keep(id: EntryId, loaded: Loaded): void {
    if (this.budget.take(id, loaded.pending)) this.loads.add(id, loaded);
    else this.loads.delete(id);
  }

  /**
   * Hears of a rival's later write. This savepoint may end after it, and must not then bring older
   * values back.
   */
  private yieldTo(later: WriteBatch): void {
    this.batch.yieldTo(later);
    this.forgetLoads(later);
  }

  private forgetLoads(batch: WriteBatch): void {
    this.loads.forget(batch);
    if (batch.cleared) this.leases.revokeAll();
    for (const id of batch.entries.keys()) this.leases.revoke(id);
  }

  private *find(
    id: EntryId,
    mode: ReadMode,
    transaction: Transaction | undefined,
    caller: LookupContext | undefined,
  ): Steps<Entry | undefined> {
    if (transaction === undefined)
      return (yield* wait(this.committed.read(id, mode, caller))).entry;
    const { batch, loads } = transaction.pendingOf(this.participant);
    const loaded = loads.get(id);
    if (loaded !== undefined) {
      const { since, pending, expiresAt } = loaded;
      const checks = yield* wait(
        together([since.isUnchanged(guardKeysOf(id, pending)), pending.readSet?.isValid() ?? true]),
      );
      const life = expiresAt - this.clock.now();
      if (!checks.includes(false) && life > 0 && loads.get(id) === loaded)
        return this.entryOf(pending, life);
    }
    const pending = batch.entries.get(id);
    if (pending !== undefined && (yield* wait(pending.readSet?.isValid() ?? true)))
      return this.entryOf(pending, pending.ttl);
    if (batch.cleared || batch.entries.has(id)) return undefined;
    const entry = yield* this.find(id, mode, transaction.parent, caller);
    return entry !== undefined && batch.covers(entry.tags) ? undefined : entry;
  }

  /** The lease comes before the read, so that what the transaction does meanwhile is not missed. */
  private *contend(request: ClaimRequest): Steps<Claim> {
    const { id, group, caller } = request;
    let since: LoadCheckpoint | undefined;
    let arrival: Checkpoint | undefined;
    if (caller === undefined) yield* this.checkpointOnce();
    else {
      const known = this.checkpointLoad([id, CLEAR, ...logKeysOfTags(caller.tags ?? [])]);
      [since, arrival] = yield* all(
        caller.tags ? [known] : [known, this.checkpointLoad([ANY_TAG])],
      );
    }
    const claim = this.leases.claim(
      inGroupFor(request, since?.fingerprint ?? ''),
      this.clock.now(),
    );
    if (claim.kind === 'busy') return { ...claim, arrival };
    const lease: TransactionLease = { ...claim.lease, since };
    try {
      const { entry } = yield* wait(this.read(id, modeOf(request), caller));
      if (entry !== undefined && request.accept(entry)) {
        this.release(lease);
        return { kind: 'hit', entry };
      }
    } catch (error) {
      // A load goes ahead despite the failure, and is still shared. The lookup before it has reported
      // the failure.
      if (group === EXCLUSIVE) {
        this.release(lease);
        throw error;
      }
    }
    return { kind: 'granted', lease, arrival };
  }

  private *checkpointOnce(): Steps<Checkpoint> {
    const own = new LogCheckpoint(this.writeLog, []);
    const { starts, latecomers } = this.transaction;
    if (!starts.has(this.participant)) {
      latecomers.add(this.participant);
      const checkpoint = yield* wait(this.participant.begin());
      if (!starts.has(this.participant)) starts.set(this.participant, checkpoint);
    }
    return own;
  }

  private *checkpointLoad(logKeys: readonly EntryId[]): Steps<LoadCheckpoint> {
    const own = new LogCheckpoint(this.writeLog, logKeys);
    return new LoadCheckpoint(own, yield* wait(this.committed.checkpoint(logKeys)));
  }

  private entryOf({ packed, variant, tags, readSet }: PendingEntry, life: number): Entry {
    const dependencies = readSet?.list() ?? NO_DEPENDENCIES;
    return { value: this.unpack(packed), variant, tags, age: 0, writtenAt: 0, life, dependencies };
  }
}
