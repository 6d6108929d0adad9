import { type Clock, systemClock } from '../../../options/clock.js';

const RESYNC_AFTER = 60_000;

/** The server's time, as near as this process can tell, so that processes need not agree on theirs. */
export class StoreClock implements Clock {
  private base: Clock;
  private offset = 0;
  private syncedAt?: number;

  constructor(private readonly appClock: Clock) {
    this.base = appClock;
  }

  now(): number {
    return Math.floor(this.base.now() + this.offset);
  }

  /** A clock that a test drives is set once, and then moves only with the test. */
  get wantsSync(): boolean {
    if (this.syncedAt === undefined) return false;
    return this.appClock === systemClock && this.base.now() - this.syncedAt > RESYNC_AFTER;
  }

  sync(serverTime: number): void {
    if (this.appClock !== systemClock && this.syncedAt !== undefined) return;
    // A monotonic base does not follow the jumps of this machine's clock.
    if (this.appClock === systemClock) this.base = { now: () => performance.now() };
    this.syncedAt = this.base.now();
    this.offset = Math.round(serverTime) - this.syncedAt;
  }
}
