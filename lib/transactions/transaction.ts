import type { MaybePromise } from '../util/steps.js';
import type { TransactionHandle } from './transaction-source.js';

/** What a transaction has done to one participant. */
export interface Pending {
  absorb(savepoint: this): void;
  /** A savepoint has rolled back, so the loads that are running may have read rows that are gone. */
  disownRunning?(): void;
  /** The outcome is unknown, so no value may be stored. */
  keepOnlyEvictions?(): void;
  discard(): void;
}

/** What takes part in transactions: a transaction-aware cache, or the invalidator of names. */
export interface Participant<P extends Pending = Pending, Start = unknown> {
  /** Notes where the participant's log stands. Neither this nor `commit` ever fails: they report instead. */
  begin(): MaybePromise<Start | undefined>;
  newPending(transaction: Transaction): P;
  commit(pending: P, since: Start | undefined): MaybePromise<void>;
}

/** A transaction or a savepoint, with what it has done to each cache. */
export class Transaction implements TransactionHandle {
  state: 'open' | 'committed' | 'failed' = 'open';
  /** What each participant's `begin` gave, before the outermost transaction began. Savepoints share it. */
  readonly starts: Map<Participant, unknown>;
  /** The caches that were made after the outermost transaction began, whose loads cannot be checked. */
  readonly latecomers: Set<Participant>;
  /** The outermost transaction and its savepoints, while they are open. Savepoints share it. */
  private readonly open: Set<Transaction>;
  private readonly pending = new Map<Participant, Pending>();
  /** The tasks that wait for this transaction to end. */
  readonly followUps: (() => void)[] = [];
  private inDoubt = false;
  /**
   * A connection's savepoints are a stack. Once one has ended out of turn, what the database kept of
   * it and of its rivals is unknown, whatever their callers are told.
   */
  private outOfTurn = false;

  constructor(
    readonly parent: Transaction | undefined,
    /** The transaction whose work has begun this one, as a savepoint or on a connection of its own. */
    private readonly enclosing: Transaction | undefined,
  ) {
    this.starts = parent?.starts ?? new Map<Participant, unknown>();
    this.latecomers = parent?.latecomers ?? new Set();
    this.open = (parent?.open ?? new Set<Transaction>()).add(this);
  }

  /**
   * The transaction that work begun here belongs to now: this one, or after its end, the nearest open
   * one around it.
   */
  nearestOpen(): Transaction | undefined {
    return this.state === 'open' ? this : this.parent?.nearestOpen();
  }

  /**
   * The open savepoints that run beside this transaction or inside it, in no known order with its own
   * work.
   */
  rivals(): Transaction[] {
    return [...this.open].filter((other) => !this.isWithin(other));
  }

  /**
   * A savepoint that is still open after this transaction has ended. The database may commit only when
   * that savepoint ends, so the savepoint repeats the evictions.
   */
  survivor(): Transaction | undefined {
    return [...this.open].at(-1);
  }

  /** What the participant's `begin` gave, if it was there when the outermost transaction began. */
  startOf<Start>(participant: Participant<Pending, Start>): Start | undefined {
    return this.starts.get(participant) as Start | undefined;
  }

  pendingOf<P extends Pending>(participant: Participant<P>): P {
    const pending =
      (this.pending.get(participant) as P | undefined) ?? participant.newPending(this);
    this.pending.set(participant, pending);
    return pending;
  }

  /** What this transaction and those around it have done to a participant. */
  allPendingOf<P extends Pending>(participant: Participant<P>): P[] {
    const own = this.pending.get(participant) as P | undefined;
    return [...(own ? [own] : []), ...(this.parent?.allPendingOf(participant) ?? [])];
  }

  committing(): void {
    this.inDoubt = true;
  }

  async end(reported: 'committed' | 'failed'): Promise<void> {
    for (const rival of this.rivals()) rival.outOfTurn = this.outOfTurn = true;
    const state = this.outOfTurn ? 'failed' : reported;
    const mayHaveCommitted = state === 'committed' || this.inDoubt || this.outOfTurn;
    this.state = state;
    this.open.delete(this);
    const openParent = this.parent?.nearestOpen();
    if (state === 'failed') {
      for (const other of this.open)
        for (const pending of other.pending.values()) pending.disownRunning?.();
    }
    await Promise.all(
      Array.from(this.pending, async ([participant, pending]) => {
        if (mayHaveCommitted) {
          if (state === 'failed') pending.keepOnlyEvictions?.();
          (openParent ?? this.survivor())?.pendingOf(participant).absorb(pending);
          if (openParent === undefined)
            await participant.commit(pending, this.starts.get(participant));
        }
        pending.discard();
      }),
    );
  }

  /** Whether nothing has undone this transaction's work so far. */
  succeeded(): boolean {
    return this.state !== 'failed' && (this.parent?.succeeded() ?? true);
  }

  isEnclosedBy(other: Transaction): boolean {
    return this.isWithin(other) || (this.enclosing?.isEnclosedBy(other) ?? false);
  }

  isWithin(other: Transaction): boolean {
    return this === other || (this.parent?.isWithin(other) ?? false);
  }
}
