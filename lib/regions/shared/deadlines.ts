import { setImmediate } from 'node:timers';
import { MAX_TIMER } from '../../options/duration.js';

export class Timeout extends Error {}

interface Watched {
  readonly startedAt: number;
  readonly reject: (error: Timeout) => void;
}

/**
 * Times operations out, with one timer for all of them: a timer each would cost a tenth of a hit. A
 * connection answers in order, so an operation's time runs from the answer to the one before it.
 */
export class Deadlines {
  /** In the order in which they started. */
  private readonly watched = new Set<Watched>();
  private timer?: NodeJS.Timeout;
  private answeredAt = 0;

  constructor(
    private readonly timeout: number,
    private readonly slow: (milliseconds: number) => void = () => undefined,
  ) {}

  watch<T>(operation: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const watched = { startedAt: performance.now(), reject };
      this.watched.add(watched);
      if (this.timer === undefined) this.checkIn(this.timeout);
      else this.timer.ref();
      const end = (isAnswered: boolean): void => {
        const now = performance.now();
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

  private checkIn(delay: number): void {
    // After the event loop was blocked, timers run before replies are read. Let the replies go first.
    this.timer = setTimeout(
      () => setImmediate(this.check, performance.now()),
      Math.min(delay, MAX_TIMER),
    );
  }

  private readonly check = (now: number): void => {
    this.timer = undefined;
    for (const watched of this.watched) {
      const left = Math.max(watched.startedAt, this.answeredAt) + this.timeout - now;
      if (left > 0) return this.checkIn(left);
      this.watched.delete(watched);
      watched.reject(new Timeout(`no answer within ${this.timeout} ms`));
    }
  };
}
