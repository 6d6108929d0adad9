/*
 * A timeout and a circuit breaker for one server. A timeout opens the breaker, so a call waits once at
 * most. Any other failure is quick anyway, and opens it only if a probe fails too: a full server
 * refuses writes, yet still gives hits. Only a probe closes it.
 */
import { CachingError, messageOf } from '../../../util/errors.js';
import { Deadlines, Timeout } from './deadlines.js';

const FIRST_RETRY = 25;
const SLOWEST_RETRY = 500;
/** A frozen server's client keeps every probe, so past this many they go out rarely. */
const MAX_UNANSWERED_PROBES = 8;
const RARE_RETRY = 10_000;
/** How long a failure that no probe meets, such as one of a single key, counts against the server's health. */
const SUSPICION = 1_000;

export type Status = 'up' | 'degraded' | 'down';

/** The status of several servers together. */
export function overall(statuses: readonly Status[]): Status {
  return statuses.every((status) => status === statuses[0]) ? statuses[0] : 'degraded';
}

export interface WatchedServer {
  /** Names the store in messages. */
  readonly kind: string;
  readonly timeout: number;
  /** Rejects unless reads work. If only writes fail, it gives why. */
  readonly ping: () => Promise<unknown>;
  readonly warn: (problem: CachingError) => void;
  readonly recovered: () => void;
}

export class Breaker {
  private state: 'new' | 'up' | 'down' | 'closed' = 'new';
  private cause: unknown;
  private refusesWrites = false;
  private failedAt = -Infinity;
  private probing?: Promise<void>;
  private unanswered = 0;
  private retry?: NodeJS.Timeout;
  private retryDelay = FIRST_RETRY;
  private readonly deadlines: Deadlines;

  constructor(private readonly server: WatchedServer) {
    const { kind, timeout, warn } = server;
    this.deadlines = new Deadlines(timeout, (elapsed) => {
      const message = `the ${kind} store is slow: an operation took ${Math.round(elapsed)} ms, of a timeout of ${timeout} ms.`;
      warn(new CachingError('STORE_SLOW', message));
    });
  }

  get isUp(): boolean {
    return this.state === 'up';
  }

  get isDown(): boolean {
    return this.state === 'down';
  }

  get takesWrites(): boolean {
    return this.isUp && !this.refusesWrites;
  }

  get status(): Status {
    if (!this.isUp) return 'down';
    return this.refusesWrites || performance.now() < this.failedAt + SUSPICION ? 'degraded' : 'up';
  }

  async call<T>(operation: () => Promise<T>): Promise<T> {
    if (this.state === 'new') await this.probe();
    if (this.state !== 'up') throw this.unavailable(this.cause);
    try {
      return await this.deadlines.watch(operation());
    } catch (error) {
      if (error instanceof Timeout) this.open(error);
      else this.failed();
      throw this.unavailable(error);
    }
  }

  /** Hears that the server has refused an operation. */
  failed(): void {
    this.failedAt = performance.now();
    if (!this.refusesWrites) void this.probe();
  }

  /** Asks the server for a sign of life, and sets the breaker by the answer. */
  probe(deadlines = this.deadlines): Promise<void> {
    if (this.state === 'closed') return Promise.resolve();
    return (this.probing ??= deadlines.watch(this.ping()).then(
      (refusal) => {
        this.probing = undefined;
        this.shut(refusal);
      },
      (error) => {
        this.probing = undefined;
        this.open(error);
      },
    ));
  }

  close(): void {
    this.state = 'closed';
    this.cause = 'the app has shut down';
    clearTimeout(this.retry);
  }

  unavailable(cause: unknown): CachingError {
    const reason = messageOf(cause).replace(/:\/\/\S*@/g, '://');
    return new CachingError(
      'STORE_UNAVAILABLE',
      `the ${this.server.kind} store failed: ${reason}`,
      { cause },
    );
  }

  private async ping(): Promise<unknown> {
    this.unanswered++;
    try {
      return await this.server.ping();
    } finally {
      if (this.unanswered-- === MAX_UNANSWERED_PROBES && this.state === 'down') this.retryIn(0);
    }
  }

  private open(cause: unknown): void {
    if (this.state === 'closed') return;
    if (this.state !== 'down') this.server.warn(this.unavailable(cause));
    this.state = 'down';
    this.cause = cause;
    this.retryIn(this.unanswered < MAX_UNANSWERED_PROBES ? this.retryDelay : RARE_RETRY);
  }

  private shut(refusal: unknown): void {
    if (this.state === 'closed') return;
    const wasBad = this.state !== 'up' || (this.refusesWrites && !refusal);
    if (refusal && !this.refusesWrites) this.server.warn(this.unavailable(refusal));
    this.state = 'up';
    this.refusesWrites = refusal !== undefined;
    if (refusal) this.retryIn(this.retryDelay);
    else {
      this.retryDelay = FIRST_RETRY;
      clearTimeout(this.retry);
    }
    if (!wasBad) return;
    this.failedAt = -Infinity;
    this.server.recovered();
  }

  private retryIn(delay: number): void {
    clearTimeout(this.retry);
    this.retry = setTimeout(() => {
      this.retryDelay = Math.min(this.retryDelay * 2, SLOWEST_RETRY);
      void this.probe();
    }, delay).unref();
  }
}
