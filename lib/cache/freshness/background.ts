import { setMaxListeners } from 'node:events';
import type { TransactionManager } from '../../transactions/transaction-manager.js';
import { SHUTDOWN_WAIT, Unfinished } from '../../util/unfinished.js';

/** The loads of one app that no caller waits for. */
export class Background {
  stopped = false;
  /** The checks of `verify`, which a test may wait for. */
  readonly checks = new Unfinished();
  private readonly running = new Unfinished();
  private readonly stopping = new AbortController();

  constructor(private readonly transactionManager: TransactionManager) {
    setMaxListeners(0, this.stopping.signal);
  }

  get isInTransaction(): boolean {
    return this.transactionManager.current() !== undefined;
  }

  /**
   * Runs a task, which must not reject, in the caller's async context: that is where its tenant is.
   * So is its database transaction, if it has one, and the task then waits for that to end.
   */
  spawn(task: () => Promise<void>): void {
    this.transactionManager.afterwards(() => {
      if (!this.stopped) void this.track(Promise.resolve().then(task));
    });
  }

  /** Runs a check of `verify`, which must not reject. */
  check(task: (stopping: AbortSignal) => Promise<void>): void {
    if (!this.stopped) void this.checks.during(this.track(task(this.stopping.signal)));
  }

  track(work: Promise<void>): Promise<void> {
    return this.running.during(work);
  }

  /** Starts nothing more, and waits briefly for what runs. */
  stop(): Promise<void> {
    this.stopped = true;
    this.stopping.abort();
    return this.running.done(SHUTDOWN_WAIT);
  }
}
