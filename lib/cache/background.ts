import { clearTimeout, setTimeout } from 'node:timers';
import type { Tracker } from '../transactions/tracker.js';

const SHUTDOWN_WAIT = 2_000;

/** The loads of one app that no caller waits for. */
export class Background {
  stopped = false;
  private readonly running = new Set<Promise<void>>();

  constructor(private readonly tracker: Tracker) {}

  /**
   * Runs a task, which must not reject, in the caller's async context: that is where its tenant is.
   * So is its database transaction, if it has one, and the task then waits for that to end.
   */
  spawn(task: () => Promise<void>): void {
    this.tracker.afterwards(() => {
      if (!this.stopped) void this.track(Promise.resolve().then(task));
    });
  }

  track(work: Promise<void>): Promise<void> {
    this.running.add(work);
    return work.finally(() => this.running.delete(work));
  }

  /** Starts nothing more, and waits briefly for what runs. */
  async stop(): Promise<void> {
    this.stopped = true;
    if (this.running.size === 0) return;
    let timer: NodeJS.Timeout | undefined;
    const patience = new Promise((resolve) => (timer = setTimeout(resolve, SHUTDOWN_WAIT)));
    await Promise.race([Promise.all(this.running), patience]);
    clearTimeout(timer);
  }
}
