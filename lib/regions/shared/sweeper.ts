import { setTimeout as sleep } from 'node:timers/promises';
import { EXCLUSIVE } from '../leases.js';
import type { KeySpace } from './key-space.js';
import type { Link } from './link.js';
import { decodeRecord, epochOf } from '../../stores/record.js';

const PAUSE = 1_000;

/** Deletes, in the background, the records that a clear has made void and that would never expire. */
export class Sweeper {
  private running = false;
  private wanted = false;

  constructor(
    private readonly link: Link,
    private readonly keys: KeySpace,
    private readonly report: (error: unknown) => void,
  ) {
    link.onRecovery.add(() => void this.work());
  }

  request(): void {
    this.wanted = this.link.connection.scan !== undefined;
    void this.work();
  }

  private async work(): Promise<void> {
    if (this.running) return;
    this.running = true;
    while (this.wanted && this.link.isUp) {
      this.wanted = false;
      const startedAt = performance.now();
      try {
        await this.sweep();
      } catch (error) {
        if (this.link.isUp) this.report(error);
        else this.wanted = true;
      }
      // However often the cache is cleared, sweeps take a tenth of the time at most.
      await sleep(PAUSE + 9 * (performance.now() - startedAt), undefined, { ref: false });
    }
    this.running = false;
  }

  private async sweep(): Promise<void> {
    const { link, keys } = this;
    const pages = link.connection.scan?.(keys.name)[Symbol.asyncIterator]();
    while (pages !== undefined) {
      const page = await link.call(() => pages.next());
      if (page.done) return;
      const own = page.value.filter(
        (key) => key.startsWith(keys.entries) || key.startsWith(keys.tags),
      );
      if (own.length > 0) await this.deleteVoid(own);
    }
  }

  private async deleteVoid(page: string[]): Promise<void> {
    const { link, keys } = this;
    const values = await Promise.all(page.map((key) => link.get(key)));
    // Read after the records, so that none of them can be newer than it.
    const epoch = epochOf(await link.get(keys.clear));
    await Promise.all(
      page.map(async (key, index) => {
        const record = decodeRecord(values[index]);
        if (record?.signature !== keys.signature || record.epoch === epoch) return;
        const beingWritten =
          record.epoch === 0 || record.holders.some(({ group }) => group === EXCLUSIVE);
        if (!beingWritten) await link.swap({ key, expected: values[index], value: null, ttl: 0 });
      }),
    );
  }
}
