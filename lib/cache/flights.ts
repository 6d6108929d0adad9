import type { Checkpoint, Lease, Backend } from '../backends/backend.js';
import type { Clock } from '../options/clock.js';
import { MAX_TIMER } from '../options/duration.js';
import { Passing } from '../util/passing.js';
import type { Steps } from '../util/steps.js';
import type { Traceable } from './dependencies/read-set.js';

/** What a load leaves for those who waited for it. */
export type Outcome =
  /** `take` gives each waiter its own copy. */
  | { readonly kind: 'value'; readonly take: () => unknown; readonly variant: string }
  /** `args` is what the leader passed, if its key does not stand for all of that. */
  | { readonly kind: 'error'; readonly error: unknown; readonly args?: unknown }
  /** The load is still giving values. `follow` gives them too, unless it is too late for that. */
  | { readonly kind: 'feed'; readonly follow: () => unknown; readonly args?: unknown }
  /** The result can be used only once, so each waiter must load its own. */
  | { readonly kind: 'alone' }
  | { readonly kind: 'retry'; readonly overdue?: string };

/** One of the places that a load was to fill. */
interface Source extends Traceable {
  readonly lease?: Lease;
  /** Whether a waiter that came at this checkpoint may have the result. */
  admits(arrival: Checkpoint | undefined): Steps<boolean>;
  admitsReads(arrivedAt: number, isFinal: boolean): Steps<boolean | 'never'>;
}

export type Answer = Outcome & { readonly from?: readonly Source[] };

const FIRST_POLL = 4;
const SLOWEST_POLL = 100;

interface Waiters {
  readonly outcome: Promise<Answer>;
  answer(outcome: Answer): void;
}

/** The loads of one cache that this process runs or waits for. */
export class Flights {
  /** By holder, with what is on offer already. */
  private readonly running = new Passing<string, Answer | undefined>();
  /** By holder, for loads that have dependencies. */
  private readonly checks = new Map<string, () => boolean>();
  /** By flight. */
  private readonly waiters = new Map<string, Waiters>();

  constructor(private readonly clock: Clock) {}

  start(lease: Lease): void {
    this.running.set(lease.holder, undefined);
  }

  /** Lets later callers ask whether its load is still worth waiting for. */
  watchOver(lease: Lease, isOutdated: () => boolean): void {
    this.checks.set(lease.holder, isOutdated);
  }

  isOutdated({ holder }: Lease): boolean {
    return this.checks.get(holder)?.() ?? false;
  }

  /** Answers the waiters, now and from now on, before the load has ended. */
  offer(lease: Lease, outcome: Answer): void {
    this.running.set(lease.holder, outcome);
    this.waiters.get(lease.flight)?.answer(outcome);
  }

  end(lease: Lease, outcome: () => Answer): void {
    this.running.delete(lease.holder);
    if (this.checks.size > 0) this.checks.delete(lease.holder);
    this.waiters.get(lease.flight)?.answer(outcome());
  }

  /** Waits for the load that holds a lease, here or in another process, for `wait` ms at most. */
  join(backend: Backend, lease: Lease, wait: number): Promise<Answer> {
    const offered = this.running.get(lease.holder);
    if (offered !== undefined) return Promise.resolve(offered);
    return (this.waiters.get(lease.flight) ?? this.watch(backend, lease, wait)).outcome;
  }

  close(): void {
    for (const waiters of this.waiters.values()) waiters.answer({ kind: 'alone' });
  }

  private watch(backend: Backend, lease: Lease, wait: number): Waiters {
    const deadline = this.clock.now() + wait;
    const overdue: Answer = { kind: 'retry', overdue: lease.holder };
    const isOpen = (): boolean => this.waiters.get(lease.flight) === waiters;
    let resolve: (outcome: Answer) => void;
    const waiters: Waiters = {
      outcome: new Promise((settle) => (resolve = settle)),
      answer: (outcome) => {
        if (!isOpen()) return;
        this.waiters.delete(lease.flight);
        clearTimeout(limit);
        clearTimeout(nextPoll);
        resolve(outcome);
      },
    };
    const poll = async (delay: number): Promise<void> => {
      if (this.clock.now() >= deadline) return waiters.answer(overdue);
      try {
        // A load here will tell its waiters itself, unless it replaces one that may still win.
        const willTell = lease.holder === lease.flight && this.running.has(lease.holder);
        const stands = willTell || (await backend.isValid(lease));
        if (!stands) waiters.answer({ kind: 'retry' });
      } catch {
        // The retry meets the same failure, and reports it.
        waiters.answer({ kind: 'retry' });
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
