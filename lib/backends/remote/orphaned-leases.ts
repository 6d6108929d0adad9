/*
 * Leases that a failure may have left in the store, with no load behind them. Callers would wait
 * `loadWait` for them in vain, so this app ignores them, and gives them back as soon as the store
 * answers.
 */
import type { Lease } from '../backend.js';
import type { Link } from './connection/link.js';

const RETRY = 250;

export class OrphanedLeases {
  private readonly leases = new Map<string, Lease & { readonly until: number }>();
  private retry?: NodeJS.Timeout;
  private closed = false;

  constructor(
    private readonly link: Link,
    private readonly loadWait: number,
    private readonly release: (lease: Lease) => Promise<unknown>,
  ) {
    link.onRecovery.add(() => void this.releaseAll());
  }

  add({ id, holder, flight }: Lease): void {
    if (this.closed) return;
    const now = this.link.clock.now();
    // Leases that are older than `loadWait` hold nobody up any more.
    for (const old of this.leases.values()) {
      if (old.until > now) break;
      this.leases.delete(old.holder);
    }
    this.leases.set(holder, { id, holder, flight, until: now + this.loadWait });
    this.retrySoon();
  }

  has(holder: string): boolean {
    return this.leases.has(holder);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.retry);
    await this.releaseAll();
  }

  private async releaseAll(): Promise<void> {
    if (!this.link.isUp) return;
    await Promise.allSettled(
      Array.from(this.leases.values(), async (lease) => {
        await this.release(lease);
        this.leases.delete(lease.holder);
      }),
    );
    if (this.leases.size > 0 && !this.closed) this.retrySoon();
  }

  /** Not every failure opens the breaker, and without that no recovery comes to start a release. */
  private retrySoon(): void {
    this.retry ??= setTimeout(() => {
      this.retry = undefined;
      void this.releaseAll();
    }, RETRY).unref();
  }
}
