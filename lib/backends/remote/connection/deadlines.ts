import { setImmediate } from 'node:timers';
import { MAX_TIMER } from '../../../options/duration.js';

export class Timeout extends Error {}

/** The timer fires this often in a timeout, and so bounds how much of a block goes unnoticed. */
const CHECKS = 8;
/** Milliseconds that any timer may be late. */
const TOLERANCE = 5;

interface Watched {
  readonly startedAt: number;
  readonly reject: (error: Timeout) => void;
}

/**
 * Times operations out, with one timer for all of them: a timer each would cost a tenth of a hit. A
 * connection answers in order, so an operation's time runs from the answer to the one before it. And
 * time stands still while the event loop is blocked, since the client may not even have sent it yet.
 */
export class Deadlines {
  /** The unanswered operations, in the order in which they started. */
  private readonly watched = new Set<Watched>();
  private timer?: NodeJS.Timeout;
  private answeredAt = 0;
  private dueAt = Infinity;
  private blocked = 0;

  constructor(
    private readonly timeout: number,
    private readonly slow: (milliseconds: number) => void = () => undefined,
  ) {}

  watch<T>(operation: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const watched = { startedAt: this.now(), reject };
      this.watched.add(watched);
      if (this.timer === undefined) this.checkIn(this.timeout);
      else this.timer.ref();
      const end = (isAnswered: boolean): void => {
        const now = this.now();
        const elapsed = now - Math.max(watched.startedAt, this.answeredAt);
        if (isAnswered && this.watched.values().next().value === watched) this.answeredAt = now;
        if (this.watched.delete(watched) && elapsed > this.timeout / 2) this.slow(elapsed);
        if (this.watched.size === 0) this.timer?.unref();
      };
      operation.then(
        (value) => (end(true), resolve(value)),
        (error: Error) => (end(false), reject(error)),
      );
    });
  }

  private now(): number {
    return Math.min(performance.now(), this.dueAt + TOLERANCE) - this.blocked;
  }

  private checkIn(left: number): void {
    const delay = Math.min(left, this.timeout / CHECKS, MAX_TIMER);
    this.dueAt = performance.now() + delay;
    // Timers run before replies are read. Let the replies go first.
    this.timer = setTimeout(() => setImmediate(this.check), delay);
  }

  private readonly check = (): void => {
    this.blocked += Math.max(0, performance.now() - this.dueAt - TOLERANCE);
    this.dueAt = Infinity;
    this.timer = undefined;
    const now = this.now();
    for (const watched of this.watched) {
      const left = Math.max(watched.startedAt, this.answeredAt) + this.timeout - now;
      if (left > 0) return this.checkIn(left);
      this.watched.delete(watched);
      watched.reject(new Timeout(`no answer within ${this.timeout} ms`));
    }
  };
}
