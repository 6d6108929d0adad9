import type { EntryId } from '../keys/key.js';
import type { Changes } from '../stores/changes.js';
import type { Draft, Mark, MaybePromise } from '../stores/region.js';
import { all, run, type Steps, wait } from '../stores/steps.js';
import { PendingRegion } from '../transactions/pending-region.js';
import type { Tracker } from '../transactions/tracker.js';
import type { Participant, Transaction } from '../transactions/transaction.js';
import { CacheCore, type CoreParts } from './cache-core.js';

/** A transaction-aware cache, as it is seen from outside any transaction. */
export class TransactionalCore extends CacheCore implements Participant {
  private readonly views = new WeakMap<Transaction, CacheCore>();

  constructor(
    private readonly parts: CoreParts,
    private readonly tracker: Tracker,
  ) {
    super(parts);
    tracker.participants.add(this);
  }

  override current(): CacheCore {
    return this.within(this.tracker.current());
  }

  within(transaction: Transaction | undefined): CacheCore {
    if (transaction === undefined) return this;
    const view = this.views.get(transaction) ?? new PendingCore(this.parts, this, transaction);
    this.views.set(transaction, view);
    return view;
  }

  begin(): MaybePromise<Mark | undefined> {
    return run(this.mark());
  }

  newPending(transaction: Transaction): PendingRegion {
    return new PendingRegion(transaction, this, this.region, this.clock, this.settings.loadWait);
  }

  commit(pending: PendingRegion, since: Mark | undefined): MaybePromise<void> {
    return run(this.apply(pending, since));
  }

  private *apply(pending: PendingRegion, since: Mark | undefined): Steps<void> {
    if (pending.changes.size > 0)
      yield* this.attempt(() => run(this.write(pending.changes, since)));
    if (since === undefined) return;
    yield* all(
      Array.from(pending.publishable(), ([id, draft]) =>
        this.attempt(() => run(this.publish(id, draft, since))),
      ),
    );
  }

  /** Stores what a transaction loaded, unless there is an entry or somebody has invalidated it. */
  private *publish(id: EntryId, draft: Draft, since: Mark): Steps<void> {
    const claim = yield* wait(
      this.region.claim({
        id,
        group: 'transaction',
        force: true,
        accept: ({ variant }) => variant === draft.variant,
      }),
    );
    if (claim.kind === 'granted') yield* this.fill(claim.lease, draft, since);
  }
}

/** The same cache inside one transaction. It has flights of its own, so nobody else joins its loads. */
class PendingCore extends CacheCore {
  constructor(
    parts: CoreParts,
    private readonly committed: TransactionalCore,
    private readonly transaction: Transaction,
  ) {
    super({ ...parts, region: transaction.pendingOf(committed) });
  }

  /** Puts and evictions are counted at the commit. */
  protected override countPut(): void {}

  override *write(changes: Changes, since?: Mark): Steps<void> {
    const { committed, transaction } = this;
    if (transaction.state === 'open') {
      yield* wait(this.region.write(changes, since));
      return;
    }
    // This call began in the transaction and has outlived it.
    const heir = committed.within(transaction.nearestOpen());
    yield* heir.write(
      transaction.succeeded() ? changes : changes.withoutValues(),
      heir === committed ? transaction.marks.get(committed) : since,
    );
  }

  override dropOld(changes: Changes, since?: Mark): Steps<void> {
    return this.write(changes, since);
  }

  override *writeAtOnce(changes: Changes): Steps<void> {
    if (this.transaction.state === 'open') yield* this.write(changes);
    yield* this.committed.write(changes, this.transaction.marks.get(this.committed));
  }
}
