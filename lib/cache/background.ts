import type { Tracker } from '../transactions/tracker.js';
import { SHUTDOWN_WAIT, Unfinished } from '../unfinished.js';

/** The loads of one app that no caller waits for. */
export class Background {
  stopped = false;
  private readonly running = new Unfinished();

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
    return this.running.during(work);
  }

  /** Starts nothing more, and waits briefly for what runs. */
  stop(): Promise<void> {
    this.stopped = true;
    return this.running.done(SHUTDOWN_WAIT);
  }
}
