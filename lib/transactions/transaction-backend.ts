import type { RegionSettings } from '../backends/backend-context.js';
import type {
  Checkpoint,
  Claim,
  ClaimRequest,
  Lease,
  ReadMode,
  Region,
  Visit,
} from '../backends/backend.js';
import { NO_DEPENDENCIES } from '../backends/dependency.js';
import type { Draft, Entry } from '../backends/entry.js';
import { EXCLUSIVE, inVersion, LocalLeases, modeOf } from '../backends/leases.js';
import { Changes } from '../backends/write-batch.js';
import {
  ANY_TAG,
  CLEAR,
  guardsOf,
  JournalCheckpoint,
  subjectsOf,
  subjectsOfTags,
} from '../backends/write-log.js';
import type { EntryId } from '../keys/key.js';
import type { Clock } from '../options/clock.js';
import { LocalJournal } from '../stores/local-write-log.js';
import { all, type MaybePromise, run, type Steps, together, wait } from '../util/steps.js';
import { Budget } from './budget.js';
import { type Loaded, PendingLoads } from './transaction-loads.js';
import type { Participant, Pending, Transaction } from './transaction.js';

interface PendingLease extends Lease {
  /** None for a `putIfAbsent`, which is a write. */
  readonly since: LoadCheckpoint | undefined;
}

/** Of the transaction's own writes and of everybody else's. */
class LoadCheckpoint implements Checkpoint {
  readonly version: string;

  constructor(
    readonly own: JournalCheckpoint,
    readonly others: Checkpoint,
  ) {
    this.version = `${own.version} ${others.version}`;
  }

  stands(subjects: readonly EntryId[]): MaybePromise<boolean> {
    return this.own.stands(subjects) === true && this.others.stands(subjects);
  }
}

const removes = (changes: Changes, id: EntryId, { tags }: Draft): boolean =>
  changes.entries.has(id) || changes.covers(tags);

/**
 * One cache as one transaction sees it: its own writes and loads, over those of the transactions
 * around it, over what is committed. Nothing here reaches the store, so outsiders never wait for it.
 */
export class PendingRegion implements Region, Pending {
  readonly synchronous: boolean;
  changes = new Changes();
  private readonly loads: PendingLoads;
  private readonly budget: Budget;
  private readonly leases: LocalLeases;
  /** Finds puts that overlap within the transaction. Its savepoints share it. */
  private readonly journal: LocalJournal;
  /** What was evicted ahead of its method, so that a later load may still be old. Shared too. */
  readonly evictedEarly: Changes;

  constructor(
    private readonly transaction: Transaction,
    private readonly participant: Participant<PendingRegion>,
    private readonly committed: Region,
    private readonly clock: Clock,
    { loadWait, maxEntries, maxBytes }: RegionSettings,
  ) {
    this.synchronous = committed.synchronous;
    this.leases = new LocalLeases(loadWait);
    this.loads = new PendingLoads(maxEntries);
    this.budget = new Budget(maxBytes);
    const outer = transaction.parent?.pendingOf(participant);
    this.journal = outer?.journal ?? new LocalJournal();
    this.evictedEarly = outer?.evictedEarly ?? new Changes();
  }

  pack(value: unknown): unknown {
    return this.committed.pack(value);
  }

  unpack(packed: unknown): unknown {
    return this.committed.unpack(packed);
  }

  /** A transaction that has ended is still looked at: it is empty once its commit has reached the store. */
  read(id: EntryId, mode: ReadMode, visit?: Visit): MaybePromise<Entry | undefined> {
    // A failed query may have doomed the transaction. Hidden, it would let a COMMIT roll back in silence.
    if (mode === 'stale') return undefined;
    const inner = visit?.skipsNear ? { tags: [], owner: visit.owner, skipsNear: true } : undefined;
    return run(this.find(id, mode, this.transaction, inner));
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    return run(this.contend(request));
  }

  stands(lease: Lease): boolean {
    return this.leases.stands(lease);
  }

  fill(lease: PendingLease, draft: Draft): boolean {
    const { id, since } = lease;
    if (since?.own.stands(subjectsOfTags(draft.tags)) === false) this.release(lease);
    if (!this.leases.redeem(lease) || this.transaction.state !== 'open') return false;
    if (since === undefined) {
      this.write(new Changes().set(id, draft), new JournalCheckpoint(this.journal, []));
    } else if (this.transaction.rivals().length === 0) {
      this.keep(id, { draft, since: since.others, expiresAt: this.clock.now() + draft.ttl });
    }
    return true;
  }

  release(lease: Lease): void {
    this.leases.release(lease);
  }

  /** A put asks about no subject, and hands its checkpoint to `write`. */
  checkpoint(subjects: readonly EntryId[]): MaybePromise<Checkpoint> {
    return run(subjects.length === 0 ? this.checkpointOnce() : this.checkpointLoad(subjects));
  }

  write(changes: Changes, since?: Checkpoint): EntryId[] {
    this.record(this.admit(changes, since));
    return [];
  }

  /**
   * Gives the changes with each put that is in doubt as an eviction, and tells the rivals. Beside a
   * rival, every put is in doubt: its rollback would undo whatever the connection has done meanwhile.
   */
  admit(changes: Changes, since?: Checkpoint): Changes {
    const rivals = this.transaction.rivals();
    const admitted = (since as JournalCheckpoint | undefined)?.admit(this.journal, changes);
    this.journal.stamp(subjectsOf(changes));
    const sure = changes.withoutValues();
    if (rivals.length === 0) for (const [id, draft] of admitted ?? []) sure.set(id, draft);
    for (const rival of rivals) rival.pendingOf(this.participant).yieldTo(sure);
    return sure;
  }

  usage(): ReturnType<Region['usage']> {
    return this.committed.usage();
  }

  close(): void {}

  /** Takes over what a savepoint did. */
  absorb(savepoint: PendingRegion): void {
    this.record(savepoint.changes);
    for (const [id, loaded] of savepoint.loads) this.keep(id, loaded);
  }

  /** A savepoint has rolled back. A load that is running may have read its rows, and a put lost its own. */
  disownRunning(): void {
    this.leases.revokeAll();
    this.journal.stamp([CLEAR]);
  }

  keepOnlyEvictions(): void {
    this.changes = this.changes.withoutValues();
    this.loads.clear();
  }

  /** Once its work is handed on or undone, whatever outlives it must not find that here. */
  discard(): void {
    this.changes = new Changes();
    this.loads.clear();
  }

  /**
   * What it loaded, each with the life that it has left. Not what it has evicted: a load after that
   * may have run on another connection, as an injected repository's does, and read the old row.
   */
  *publishable(): Generator<[EntryId, Draft]> {
    if (this.transaction.latecomers.has(this.participant)) return;
    const now = this.clock.now();
    for (const [id, { draft, expiresAt }] of this.loads) {
      const isEvicted = removes(this.changes, id, draft) || removes(this.evictedEarly, id, draft);
      if (expiresAt > now && !isEvicted) yield [id, { ...draft, ttl: expiresAt - now }];
    }
  }

  private record(changes: Changes): void {
    this.changes.append(changes);
    this.forgetLoads(changes);
    for (const [id, draft] of changes.entries) {
      if (draft === undefined) this.budget.free(id);
      else if (!this.budget.take(id, draft)) this.changes.empty(id);
    }
  }

  private keep(id: EntryId, loaded: Loaded): void {
    if (this.budget.take(id, loaded.draft)) this.loads.add(id, loaded);
    else this.loads.delete(id);
  }

  /** This savepoint may end after the later write, and must not then bring older values back. */
  private yieldTo(later: Changes): void {
    this.changes.yieldTo(later);
    this.forgetLoads(later);
  }

  private forgetLoads(changes: Changes): void {
    this.loads.forget(changes);
    if (changes.cleared) this.leases.revokeAll();
    for (const id of changes.entries.keys()) this.leases.revoke(id);
  }

  private *find(
    id: EntryId,
    mode: ReadMode,
    transaction: Transaction | undefined,
    visit: Visit | undefined,
  ): Steps<Entry | undefined> {
    if (transaction === undefined) return yield* wait(this.committed.read(id, mode, visit));
    const { changes, loads } = transaction.pendingOf(this.participant);
    const loaded = loads.get(id);
    if (loaded !== undefined) {
      const { since, draft, expiresAt } = loaded;
      const checks = yield* wait(
        together([since.stands(guardsOf(id, draft)), draft.basis?.stands() ?? true]),
      );
      const life = expiresAt - this.clock.now();
      if (!checks.includes(false) && life > 0 && loads.get(id) === loaded)
        return this.entryOf(draft, life);
    }
    const draft = changes.entries.get(id);
    if (draft !== undefined && (yield* wait(draft.basis?.stands() ?? true)))
      return this.entryOf(draft, draft.ttl);
    if (changes.cleared || changes.entries.has(id)) return undefined;
    const entry = yield* this.find(id, mode, transaction.parent, visit);
    return entry !== undefined && changes.covers(entry.tags) ? undefined : entry;
  }

  /** The lease comes before the read, so that what the transaction does meanwhile is not missed. */
  private *contend(request: ClaimRequest): Steps<Claim> {
    const { id, group, visit } = request;
    let since: LoadCheckpoint | undefined;
    let arrival: Checkpoint | undefined;
    if (visit === undefined) yield* this.checkpointOnce();
    else {
      const known = this.checkpointLoad([id, CLEAR, ...subjectsOfTags(visit.tags ?? [])]);
      [since, arrival] = yield* all(visit.tags ? [known] : [known, this.checkpointLoad([ANY_TAG])]);
    }
    const claim = this.leases.claim(inVersion(request, since?.version ?? ''), this.clock.now());
    if (claim.kind === 'busy') return { ...claim, arrival };
    const lease: PendingLease = { ...claim.lease, since };
    try {
      const entry = yield* wait(this.read(id, modeOf(request), visit));
      if (entry !== undefined && request.accept(entry)) {
        this.release(lease);
        return { kind: 'hit', entry };
      }
    } catch (error) {
      // A load goes ahead, and is still shared. The lookup before it has reported the failure.
      if (group === EXCLUSIVE) {
        this.release(lease);
        throw error;
      }
    }
    return { kind: 'granted', lease, arrival };
  }

  private *checkpointOnce(): Steps<Checkpoint> {
    const own = new JournalCheckpoint(this.journal, []);
    const { checkpoints, latecomers } = this.transaction;
    if (!checkpoints.has(this.participant)) {
      latecomers.add(this.participant);
      const checkpoint = yield* wait(this.participant.begin());
      if (!checkpoints.has(this.participant)) checkpoints.set(this.participant, checkpoint);
    }
    return own;
  }

  private *checkpointLoad(subjects: readonly EntryId[]): Steps<LoadCheckpoint> {
    const own = new JournalCheckpoint(this.journal, subjects);
    return new LoadCheckpoint(own, yield* wait(this.committed.checkpoint(subjects)));
  }

  private entryOf({ packed, variant, tags, basis }: Draft, life: number): Entry {
    const dependencies = basis?.list() ?? NO_DEPENDENCIES;
    return { value: this.unpack(packed), variant, tags, age: 0, writtenAt: 0, life, dependencies };
  }
}
