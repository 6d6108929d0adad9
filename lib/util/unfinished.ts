import { clearTimeout, setTimeout } from 'node:timers';

/** How long a shutdown waits for the user's own code, which may hang, or be what shuts down. */
export const SHUTDOWN_WAIT = 2_000;

/** Counts work that a shutdown should let finish. */
export class Unfinished {
  private count = 0;
  private readonly waiters: (() => void)[] = [];

  get isDone(): boolean {
    return this.count === 0;
  }

  begin(): void {
    this.count++;
  }

  readonly end = (): void => {
    if (--this.count === 0 && this.waiters.length > 0)
      for (const wake of this.waiters.splice(0)) wake();
  };

  async during<T>(work: T | Promise<T>): Promise<T> {
    this.begin();
    try {
      return await work;
    } finally {
      this.end();
    }
  }

  /** Resolves once no work is left, or after `patience` milliseconds. */
  async done(patience?: number): Promise<void> {
    if (this.count === 0) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.waiters.push(resolve);
      if (patience !== undefined) timer = setTimeout(resolve, patience);
    });
    clearTimeout(timer);
  }
}
