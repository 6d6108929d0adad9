/*
 * A transaction-aware cache. Code in a transaction gets a view of it, whose backend holds the
 * transaction's writes and loads (transactions/transaction-backend.ts). At the commit, the writes
 * are applied and the loads published, both under the checkpoint from before the transaction began,
 * so that nothing overtakes a later write.
 */
import type { Checkpoint } from '../backends/backend.js';
import type { PendingEntry } from '../backends/entry.js';
import type { WriteBatch } from '../backends/write-batch.js';
import { touches } from '../backends/write-log.js';
import { ANY_WRITE } from '../format/dependency.js';
import type { EntryId } from '../keys/key.js';
import { TransactionBackend } from '../transactions/transaction-backend.js';
import type { TransactionManager } from '../transactions/transaction-manager.js';
import type { Participant, Transaction } from '../transactions/transaction.js';
import { after, forAll, type MaybePromise, run, type Steps, wait } from '../util/steps.js';
import { CacheCore, type CoreParts } from './cache-core.js';

/** The cache as it is seen from outside any transaction. */
export class TransactionalCore
  extends CacheCore
  implements Participant<TransactionBackend, Checkpoint>
{
  private readonly views = new WeakMap<Transaction, CacheCore>();
  private readonly lastTurns = new WeakMap<Checkpoint, Promise<unknown>>();

  constructor(
    private readonly parts: CoreParts,
    private readonly transactionManager: TransactionManager,
  ) {
    super(parts);
    transactionManager.participants.add(this);
    transactionManager.hasCaches = true;
  }

  override current(): CacheCore {
    return this.within(this.transactionManager.current());
  }

  override isPending(transaction: Transaction, logKey: EntryId): boolean {
    return transaction
      .allPendingOf(this)
      .some(({ batch }) => (logKey === ANY_WRITE ? batch.size > 0 : touches(batch, logKey)));
  }

  within(transaction: Transaction | undefined): CacheCore {
    if (transaction === undefined) return this;
    const view = this.views.get(transaction) ?? new TransactionView(this.parts, this, transaction);
    this.views.set(transaction, view);
    return view;
  }

  begin(): MaybePromise<Checkpoint | undefined> {
    return this.checkpoint();
  }

  newPending(transaction: Transaction): TransactionBackend {
    return new TransactionBackend(transaction, this, this.backend, this.clock, this.settings);
  }

  commit(pending: TransactionBackend, since: Checkpoint | undefined): MaybePromise<void> {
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

  private *apply(pending: TransactionBackend, since: Checkpoint | undefined): Steps<void> {
    if (pending.batch.size > 0)
      yield* wait(this.attempt(() => this.write(pending.batch, since), pending.batch));
    if (since === undefined) return;
    yield* wait(
      forAll([...pending.publishable()], ([id, loaded]) =>
        this.attempt(() => run(this.publish(id, loaded, since)), id),
      ),
    );
  }

  /** Stores what a transaction loaded, unless there is an entry or somebody has invalidated it. */
  private *publish(id: EntryId, pending: PendingEntry, since: Checkpoint): Steps<void> {
    const claim = yield* wait(
      this.backend.claim({
        id,
        group: 'transaction',
        force: true,
        accept: ({ variant }) => variant === pending.variant,
      }),
    );
    if (claim.kind === 'granted') yield* wait(this.fill(claim.lease, pending, since));
  }
}

/** The cache inside one transaction. It has flights of its own, so nobody else joins its loads. */
class TransactionView extends CacheCore {
  override readonly isView = true;

  constructor(
    parts: CoreParts,
    private readonly committed: TransactionalCore,
    private readonly transaction: Transaction,
  ) {
    super({ ...parts, backend: transaction.pendingOf(committed) });
  }

  override current(): CacheCore {
    return this.committed.current();
  }

  /** Dependencies are checked at the commit. */
  protected override validate(pending: PendingEntry): MaybePromise<PendingEntry | undefined> {
    return pending.packed === undefined ? undefined : pending;
  }

  override noteDependents(): void {
    this.committed.noteDependents();
  }

  /** Dependents are told at the commit. */
  override replaced(): void {}

  /** Puts and evictions are counted at the commit. */
  protected override countPut(): void {}

  override write(batch: WriteBatch, since?: Checkpoint): MaybePromise<unknown> {
    const { committed, transaction } = this;
    if (transaction.state === 'open') return this.backend.write(batch, since);
    // This call began in the transaction and has outlived it.
    const parent = committed.within(transaction.nearestOpen());
    const kept = transaction.succeeded() ? batch : batch.withoutValues();
    if (parent !== committed) return parent.write(kept, since);
    const sure = transaction.pendingOf(committed).admit(kept, since);
    transaction.survivor()?.pendingOf(committed).write(sure);
    const began = transaction.startOf(committed);
    return committed.inTurn(began, () => committed.write(sure, began));
  }

  override dropOld(batch: WriteBatch, since?: Checkpoint): MaybePromise<unknown> {
    return this.write(batch, since);
  }

  override writeAtOnce(batch: WriteBatch): MaybePromise<unknown> {
    const { committed, transaction } = this;
    transaction.pendingOf(committed).evictedEarly.append(batch);
    return after(this.write(batch), () => committed.write(batch, transaction.startOf(committed)));
  }
}
