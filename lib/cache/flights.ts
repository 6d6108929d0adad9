/*
 * Where waiters meet loads. A load of this process answers its waiters itself, with a copy of its value.
 * For a load elsewhere, one poll for all waiters watches the lease, and sends them back to claim once it
 * has ended. No wait outlasts `loadWait`.
 */
import { ABSENT, type Backend, type Checkpoint, type Lease } from '../backends/backend.js';
import type { Entry } from '../backends/entry.js';
import type { Clock } from '../options/clock.js';
import { MAX_TIMER } from '../options/duration.js';
import type { InnerLoad } from '../tracking/read-set.js';
import { SmallMap } from '../util/small-map.js';
import type { Steps } from '../util/steps.js';
import { uniqueId } from '../util/unique-id.js';

/** What a load gives to a waiter in place of a run of the method. */
export type SharedOutcome =
  /** `take` gives each waiter its own copy. */
  | { readonly kind: 'value'; readonly take: () => unknown; readonly variant: string }
  /** `args` is what the leader passed, if the key does not stand for all of that. */
  | { readonly kind: 'error'; readonly error: unknown; readonly args?: unknown }
  /** The load is still giving values. `follow` gives them too, unless it is too late for that. */
  | { readonly kind: 'feed'; readonly follow: () => unknown; readonly args?: unknown };

export type Outcome =
  | SharedOutcome
  /** The result can be used only once, so each waiter must load its own. */
  | { readonly kind: 'alone' }
  /** The waiter must claim again, and not wait for the `overdue` holder. */
  | { readonly kind: 'retry'; readonly overdue?: string };

export const RETRY: Outcome = { kind: 'retry' };
export const ALONE: Outcome = { kind: 'alone' };
/** The outcome where a bulk method has no row for the id, or where a reload was not needed. */
export const NO_ROW: SharedOutcome = { kind: 'value', take: () => ABSENT, variant: '' };

export const outcomeOf = ({ value, variant }: Entry): SharedOutcome => ({
  kind: 'value',
  take: () => value,
  variant,
});

let moments = 0;

/** Puts the arrivals of this process's callers and the starts of its loads in one order. */
export const nextMoment = (): number => ++moments;

/** When a waiter came. */
export interface Arrival {
  /** By `nextMoment`. */
  readonly at: number;
  /** For each target whose tags only the result will tell, where the evictions of tags stood. */
  readonly checkpoints: readonly (Checkpoint | undefined)[];
}

/** A load of this process, as its waiters see it. */
export interface SharedLoad extends InnerLoad {
  /** The holder of the lease that waiters wait for. */
  readonly holder: string | undefined;
  /** Whether a write in this process has already made its result useless. */
  isOutdated(): boolean;
  /** Whether the calling code may be in a transaction that must not use what the load has read so far. */
  isSuspended(): boolean;
  /** Whether a write to a dependency could keep its result from a caller who came at this moment. */
  mayRefuse(arrivedAt: number): boolean;
  /** With `never`, no later load will be shared with this waiter either. */
  mayShare(arrival: Arrival): Steps<'yes' | 'no' | 'never'>;
}

export interface Answer {
  readonly outcome: Outcome;
  readonly load?: SharedLoad;
}

const FIRST_POLL = 4;
const SLOWEST_POLL = 100;

interface Waiters {
  readonly answered: Promise<Answer>;
  answer(answer: Answer): void;
}

interface Flight {
  /** There is none until the leader has all that it needs to start. */
  readonly load?: SharedLoad;
  /** What waiters get at once, before the load has ended. */
  readonly offered?: Outcome;
}

const STARTING: Flight = {};

/** The loads of one cache that this process runs or waits for. */
export class Flights {
  /** Names the group of the loads that are shared within this process only. */
  readonly id = uniqueId();
  /** By the holder of the lease. */
  private readonly running = new SmallMap<string, Flight>();
  /** By the flight of the lease. */
  private readonly waiters = new Map<string, Waiters>();

  constructor(private readonly clock: Clock) {}

  start({ holder }: Lease, load?: SharedLoad): void {
    this.running.set(holder, load ? { load } : STARTING);
  }

  isRunning({ holder }: Lease): boolean {
    return this.running.has(holder);
  }

  loadOf({ holder }: Lease): SharedLoad | undefined {
    return this.running.get(holder)?.load;
  }

  /** Answers the waiters, now and from now on, before the load has ended. */
  offer(lease: Lease, load: SharedLoad, outcome: Outcome): void {
    this.running.set(lease.holder, { load, offered: outcome });
    this.waiters.get(lease.flight)?.answer({ outcome, load });
  }

  /** `outcome` is called only if somebody waits. */
  end(lease: Lease, load: SharedLoad, outcome: () => Outcome): void {
    this.running.delete(lease.holder);
    this.waiters.get(lease.flight)?.answer({ outcome: outcome(), load });
  }

  /** Waits for the load that holds a lease, here or in another process, for `wait` ms at most. */
  join(backend: Backend, lease: Lease, wait: number): Promise<Answer> {
    const { load, offered } = this.running.get(lease.holder) ?? STARTING;
    if (offered !== undefined) return Promise.resolve({ outcome: offered, load });
    return (this.waiters.get(lease.flight) ?? this.watch(backend, lease, wait)).answered;
  }

  /** Sends all waiters on, each to load for itself. */
  dismiss(): void {
    for (const waiters of this.waiters.values()) waiters.answer({ outcome: ALONE });
  }

  private watch(backend: Backend, lease: Lease, wait: number): Waiters {
    const deadline = this.clock.now() + wait;
    const overdue: Answer = { outcome: { kind: 'retry', overdue: lease.holder } };
    const isOpen = (): boolean => this.waiters.get(lease.flight) === waiters;
    let resolve: (answer: Answer) => void;
    const waiters: Waiters = {
      answered: new Promise((settle) => (resolve = settle)),
      answer: (answer) => {
        if (!isOpen()) return;
        this.waiters.delete(lease.flight);
        clearTimeout(limit);
        clearTimeout(nextPoll);
        resolve(answer);
      },
    };
    const poll = async (delay: number): Promise<void> => {
      if (this.clock.now() >= deadline) return waiters.answer(overdue);
      try {
        // A load here will tell its waiters itself, unless it replaces one that may still win.
        const willTell = lease.holder === lease.flight && this.running.has(lease.holder);
        const isValid = willTell || (await backend.isValid(lease));
        if (!isValid) waiters.answer({ outcome: RETRY });
      } catch {
        // The retry meets the same failure, and reports it.
        waiters.answer({ outcome: RETRY });
      }
      if (isOpen())
        nextPoll = setTimeout(() => void poll(Math.min(delay * 1.5, SLOWEST_POLL)), delay);
    };
    const limit = setTimeout(() => waiters.answer(overdue), Math.min(wait, MAX_TIMER));
    let nextPoll = setTimeout(() => void poll(FIRST_POLL), FIRST_POLL);
    this.waiters.set(lease.flight, waiters);
    return waiters;
  }
}
