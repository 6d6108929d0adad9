/*
 * Notices when a pool of connections has stalled. The code that holds the connections may be waiting for a
 * load, which in turn waits for a connection. Nothing shows who waits for whom, so the sign is this: a request
 * has waited for a while, none was granted meanwhile, and a held connection is idle. Until the next grant, no
 * caller then waits for another's load. A pool gets more time if most of its connections are busy, since they may
 * be slow and not blocked by the idle one, and still more if it is not known to be full, and may be slow to connect.
 */
import { setTimeout } from 'node:timers';
import type { ChangeSink } from '../tracking/change-source.js';

const TICK = 20;
const TICKS_IF_BUSY = 5;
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
    private readonly hasFreeConnection: () => boolean = () => false,
  ) {}

  requested(): void {
    this.waiting++;
    if (!this.isWatching) this.watch();
  }

  /** A request has ended, with a connection or with an error. */
  answered(isGranted: boolean): void {
    this.waiting--;
    if (isGranted) this.held++;
    this.progressed();
  }

  /** For a pool that does not tell of requests: a connection is held, and somebody is taken to wait for it. Gives the function that ends this. */
  holdUnseen(): () => void {
    this.requested();
    this.held++;
    this.progressed();
    return () => (this.released(), this.answered(false));
  }

  released(): void {
    this.held--;
  }

  private progressed(): void {
    this.ticksSinceGrant = 0;
    this.recover?.();
    this.recover = undefined;
  }

  private watch(): void {
    this.isWatching = this.waiting > 0;
    if (!this.isWatching) return;
    setTimeout(() => {
      if (this.hasFreeConnection()) this.progressed();
      const patience =
        this.held >= (this.size() ?? Infinity)
          ? this.held > 2 * this.running
            ? 1
            : TICKS_IF_BUSY
          : TICKS_TO_CONNECT;
      if (this.waiting > 0 && ++this.ticksSinceGrant > patience && this.held > this.running)
        this.recover ??= this.sink.stopWaiting();
      this.watch();
    }, TICK).unref();
  }
}
