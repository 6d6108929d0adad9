/*
 * A caller that has found another loading its key. It waits for that load, and then asks whether it may
 * have the result: a write may have come between the load's start and its own. If not, it claims again,
 * and what it has learned keeps it from waiting in vain twice.
 */
import type { BusyClaim } from '../backends/backend.js';
import type { ReadSet } from '../tracking/read-set.js';
import { run, type Steps } from '../util/steps.js';
import { isLeadersOwn } from './arguments.js';
import type { Answer, Arrival, SharedOutcome } from './flights.js';
import type { CacheTarget } from './target.js';

export class Waiter {
  /** Whose loads it still waits for. With `nobody` it loads for its own caller alone, and takes no lease. */
  sharesWith: 'everybody' | 'this process' | 'nobody' = 'everybody';
  /** The holder of a lease that it no longer waits for. */
  overdue?: string;
  private hasWaitedInVain = false;
  private hasMetOthersError = false;

  constructor(
    private readonly target: CacheTarget,
    private readonly arrivedAt: number,
    private readonly caller: { readonly args: unknown; readonly outer: ReadSet | undefined },
  ) {}

  /** Gives `undefined` if the caller must claim again. `arrivals` has one checkpoint for each of its targets. */
  join(claim: BusyClaim, arrivals: Arrival['checkpoints']): Promise<SharedOutcome | undefined> {
    const { lease } = claim;
    const { cache, owner } = this.target;
    // The caller may hold what the load is waiting for: a connection, or a lock that its write has taken.
    if (cache.tracking.stalledPools > 0 || cache.flights.loadOf(lease)?.isSuspended()) {
      this.sharesWith = 'nobody';
      return Promise.resolve(undefined);
    }
    // Only a load of this process can hand over a result that it could not store.
    if (this.hasWaitedInVain && !claim.isOwn && this.sharesWith === 'everybody') {
      this.sharesWith = 'this process';
      return Promise.resolve(undefined);
    }
    if (this.overdue !== lease.holder && this.isHopeless(claim)) {
      this.overdue = lease.holder;
      return Promise.resolve(undefined);
    }
    const answering = cache.flights.join(cache.backend, lease, claim.wait);
    void cache.monitor.waiting('join', owner, lease.id, answering, ({ outcome }) =>
      outcome.kind === 'error' ? outcome : outcome.kind,
    );
    return answering.then((answer) =>
      run(this.hear(answer, { at: this.arrivedAt, checkpoints: arrivals })),
    );
  }

  private isHopeless({ lease, mayBeDead }: BusyClaim): boolean {
    const { flights } = this.target.cache;
    if (!flights.isRunning(lease)) return mayBeDead === true;
    const load = flights.loadOf(lease);
    return (
      load !== undefined &&
      (load.isOutdated() || (this.hasWaitedInVain && load.mayRefuse(this.arrivedAt)))
    );
  }

  private *hear({ outcome, load }: Answer, arrival: Arrival): Steps<SharedOutcome | undefined> {
    if (outcome.kind === 'alone') {
      this.sharesWith = 'nobody';
      return undefined;
    }
    if (outcome.kind === 'retry') {
      if (outcome.overdue === undefined) this.hasWaitedInVain = true;
      else this.overdue = outcome.overdue;
      return undefined;
    }
    const permission = load ? yield* load.mayShare(arrival) : 'yes';
    if (permission !== 'yes') {
      this.hasWaitedInVain = true;
      if (permission === 'never') this.sharesWith = 'nobody';
      // A feed goes on, and would be offered again.
      if (outcome.kind === 'feed') this.overdue = load?.holder;
      return undefined;
    }
    if (outcome.kind === 'error' && isLeadersOwn(outcome.error, outcome.args, this.caller.args)) {
      // The waiters share one more load. Should that fail too, they do not queue up to fail in turn.
      if (this.hasMetOthersError) this.sharesWith = 'nobody';
      this.hasMetOthersError = true;
      return undefined;
    }
    if (load) this.caller.outer?.addLoad(load);
    return outcome;
  }
}
