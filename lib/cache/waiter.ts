import type { Claim } from '../backends/backend.js';
import { uniqueId } from '../backends/leases.js';
import { run, type Steps } from '../util/steps.js';
import { isLeadersOwn } from './arguments.js';
import type { ReadSet } from './dependencies/read-set.js';
import type { Answer, Outcome } from './flights.js';
import type { Reservation, CacheTarget } from './reservation.js';

/** What another caller's load has given. */
export type Shared = Extract<Outcome, { kind: 'value' | 'error' | 'feed' }>;

/** After so many loads elsewhere that stored nothing, a waiter queues within its own process only. */
const MAX_FRUITLESS_WAITS = 3;
const THIS_PROCESS = uniqueId();

/** A miss that has found another caller loading its key, and what its waits have taught it. */
export class Waiter {
  /** It loads for its own caller, with no lease: a crowd of such loads would only fight over the key. */
  isAlone = false;
  /** The holder that it waits for no more. */
  overdue?: string;
  private fruitlessWaits = 0;
  private metOthersError = false;

  constructor(
    private readonly reservations: readonly Reservation<CacheTarget>[],
    private readonly arrivedAt: number,
    private readonly caller: { readonly args?: unknown; readonly outer?: ReadSet },
  ) {}

  /** What it adds to the name of its group. */
  get details(): string {
    return this.fruitlessWaits >= MAX_FRUITLESS_WAITS ? `\n${THIS_PROCESS}` : '';
  }

  /** Gives `undefined` if it must claim again. */
  join({ lease, wait }: Extract<Claim, { kind: 'busy' }>): Promise<Shared | undefined> {
    const { cache, owner } = this.reservations[0].target;
    const { flights, backend, monitor } = cache;
    if (flights.isOutdated(lease) && this.overdue !== lease.holder)
      return Promise.resolve(run(this.hear({ kind: 'retry', overdue: lease.holder })));
    const outcome = flights.join(backend, lease, wait);
    void monitor.waiting('join', owner, lease.id, outcome, ({ kind }) => kind);
    return outcome.then((answer) => run(this.hear(answer)));
  }

  private *hear(answer: Answer): Steps<Shared | undefined> {
    if (answer.kind === 'alone') this.isAlone = true;
    else if (answer.kind === 'retry') {
      if (answer.overdue === undefined) this.fruitlessWaits++;
      else this.overdue = answer.overdue;
    } else if (!(yield* this.cameInTimeFor(answer))) {
      // A feed goes on, and would be offered again.
      if (answer.kind === 'feed') this.overdue = answer.from?.[0].lease?.holder;
    } else if (
      answer.kind === 'error' &&
      isLeadersOwn(answer.error, answer.args, this.caller.args)
    ) {
      // The others share one more load. Should that fail too, they do not queue up to fail in turn.
      this.isAlone = this.metOthersError;
      this.metOthersError = true;
    } else {
      this.caller.outer?.addLoad(answer.from ?? []);
      return answer;
    }
    for (const reservation of this.reservations) reservation.reset();
    return undefined;
  }

  /** A caller joins a load whose tags and reads are not known yet, so it learns only now whether it may have the result. */
  private *cameInTimeFor({ kind, from = [] }: Answer): Steps<boolean> {
    for (const [index, source] of from.entries()) {
      if (!(yield* source.admits(this.reservations[index].arrival))) return false;
      const verdict = yield* source.admitsReads(this.arrivedAt, kind !== 'feed');
      if (verdict === 'never') this.isAlone = true;
      if (verdict !== true) return false;
    }
    return true;
  }
}
