import type { Checkpoint } from '../backends/backend.js';
import { ANY_WRITE } from '../backends/dependency.js';
import type { Draft } from '../backends/entry.js';
import type { Changes } from '../backends/write-batch.js';
import { reaches } from '../backends/write-log.js';
import type { EntryId } from '../keys/key.js';
import { PendingRegion } from '../transactions/transaction-backend.js';
import type { Tracker } from '../transactions/transaction-manager.js';
import type { Participant, Transaction } from '../transactions/transaction.js';
import { after, forAll, type MaybePromise, run, type Steps, wait } from '../util/steps.js';
import { CacheCore } from './cache-core.js';
import type { CoreParts } from './core-parts.js';

/** A transaction-aware cache, as it is seen from outside any transaction. */
export class TransactionalCore extends CacheCore implements Participant<PendingRegion> {
  private readonly views = new WeakMap<Transaction, CacheCore>();
  private readonly lastTurns = new WeakMap<Checkpoint, Promise<unknown>>();

  constructor(
    private readonly parts: CoreParts,
    private readonly tracker: Tracker,
  ) {
    super(parts);
    tracker.participants.add(this);
    tracker.hasCaches = true;
  }

  override current(): CacheCore {
    return this.within(this.tracker.current());
  }

  override isPending(transaction: Transaction, subject: EntryId): boolean {
    return transaction
      .allPendingOf(this)
      .some(({ changes }) =>
        subject === ANY_WRITE ? changes.size > 0 : reaches(changes, subject),
      );
  }

  within(transaction: Transaction | undefined): CacheCore {
    if (transaction === undefined) return this;
    const view = this.views.get(transaction) ?? new PendingCore(this.parts, this, transaction);
    this.views.set(transaction, view);
    return view;
  }

  begin(): MaybePromise<Checkpoint | undefined> {
    return this.checkpoint();
  }

  newPending(transaction: Transaction): PendingRegion {
    return new PendingRegion(transaction, this, this.region, this.clock, this.settings);
  }

  commit(pending: PendingRegion, since: Checkpoint | undefined): MaybePromise<void> {
    return this.inTurn(since, () => run(this.apply(pending, since)));
  }

  /**
   * A checkpoint does not hold its own writes against each other, so a commit and the work that outlives
   * it must reach the store one at a time.
   */
  inTurn<T>(since: Checkpoint | undefined, work: () => MaybePromise<T>): MaybePromise<T> {
    const previous = since && this.lastTurns.get(since);
    const turn = previous ? previous.then(work) : work();
    if (since && turn instanceof Promise) this.lastTurns.set(since, Promise.allSettled([turn]));
    return turn;
  }

  private *apply(pending: PendingRegion, since: Checkpoint | undefined): Steps<void> {
    if (pending.changes.size > 0)
      yield* wait(this.attempt(() => this.write(pending.changes, since), pending.changes));
    if (since === undefined) return;
    yield* wait(
      forAll([...pending.publishable()], ([id, draft]) =>
        this.attempt(() => run(this.publish(id, draft, since)), id),
      ),
    );
  }

  /** Stores what a transaction loaded, unless there is an entry or somebody has invalidated it. */
  private *publish(id: EntryId, draft: Draft, since: Checkpoint): Steps<void> {
    const claim = yield* wait(
      this.region.claim({
        id,
        group: 'transaction',
        force: true,
        accept: ({ variant }) => variant === draft.variant,
      }),
    );
    if (claim.kind === 'granted') yield* wait(this.fill(claim.lease, draft, since));
  }
}

/** The same cache inside one transaction. It has flights of its own, so nobody else joins its loads. */
class PendingCore extends CacheCore {
  override readonly isView = true;

  constructor(
    parts: CoreParts,
    private readonly committed: TransactionalCore,
    private readonly transaction: Transaction,
  ) {
    super({ ...parts, region: transaction.pendingOf(committed) });
  }

  override current(): CacheCore {
    return this.committed.current();
  }

  /** Dependencies are checked at the commit. */
  protected override seal(draft: Draft): MaybePromise<Draft | undefined> {
    return draft.packed === undefined ? undefined : draft;
  }

  override noteDependents(): void {
    this.committed.noteDependents();
  }

  /** Dependents are told at the commit. */
  override replaced(): void {}

  /** Puts and evictions are counted at the commit. */
  protected override countPut(): void {}

  override write(changes: Changes, since?: Checkpoint): MaybePromise<unknown> {
    const { committed, transaction } = this;
    if (transaction.state === 'open') return this.region.write(changes, since);
    // This call began in the transaction and has outlived it.
    const heir = committed.within(transaction.nearestOpen());
    const kept = transaction.succeeded() ? changes : changes.withoutValues();
    if (heir !== committed) return heir.write(kept, since);
    const sure = transaction.pendingOf(committed).admit(kept, since);
    transaction.survivor()?.pendingOf(committed).write(sure);
    const began = transaction.checkpoints.get(committed);
    return committed.inTurn(began, () => committed.write(sure, began));
  }

  override dropOld(changes: Changes, since?: Checkpoint): MaybePromise<unknown> {
    return this.write(changes, since);
  }

  override writeAtOnce(changes: Changes): MaybePromise<unknown> {
    const { committed, transaction } = this;
    transaction.pendingOf(committed).evictedEarly.append(changes);
    return after(this.write(changes), () =>
      committed.write(changes, transaction.checkpoints.get(committed)),
    );
  }
}
