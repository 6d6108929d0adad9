/*
 * Notices when a pool of connections has stalled. The code that holds the connections may be waiting for a
 * load, which in turn waits for a connection. Nothing shows who waits for whom, so the sign is this: a request
 * has waited for a while, none was granted meanwhile, and most of the held connections are idle. Until the next
 * grant, no caller then waits for another's load. A pool that is not known to be full may only be slow to
 * connect, and gets more time.
 */
import { setTimeout } from 'node:timers';
import type { ChangeSink } from '../tracking/change-source.js';

const TICK = 20;
const TICKS_TO_CONNECT = 50;

export class PoolWatch {
  /** The statements that have been sent, and have no outcome yet. */
  running = 0;
  private waiting = 0;
  private held = 0;
  private ticksSinceGrant = 0;
  private isWatching = false;
  private recover?: () => void;

  constructor(
    private readonly sink: ChangeSink,
    private readonly size: () => number | undefined,
  ) {}

  requested(): void {
    this.waiting++;
    if (!this.isWatching) this.watch();
  }

  /** A request has ended, with a connection or with an error. */
  answered(isGranted: boolean): void {
    this.waiting--;
    if (isGranted) this.held++;
    this.ticksSinceGrant = 0;
    this.recover?.();
    this.recover = undefined;
  }

  released(): void {
    this.held--;
  }

  private watch(): void {
    this.isWatching = this.waiting > 0;
    if (!this.isWatching) return;
    setTimeout(() => {
      const patience = this.held >= (this.size() ?? Infinity) ? 1 : TICKS_TO_CONNECT;
      if (this.waiting > 0 && ++this.ticksSinceGrant > patience && this.held > 2 * this.running)
        this.recover ??= this.sink.stopWaiting();
      this.watch();
    }, TICK).unref();
  }
}
