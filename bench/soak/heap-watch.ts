import type { App } from './app.js';
import { log, type Tally } from './tally.js';

const MB = 2 ** 20;
const MAX_GROWTH = 2 * MB;

const median = (values: number[]): number => values.sort((a, b) => a - b)[values.length >> 1];
const megabytes = (bytes: number): string => `${(bytes / MB).toFixed(1)} MB`;

/** Follows the heaps of processes that live through the whole run. */
export class HeapWatch {
  private readonly samples: Map<App, number[]>;

  constructor(apps: readonly App[]) {
    this.samples = new Map(apps.map((app) => [app, []]));
  }

  async sample(): Promise<void> {
    for (const [app, heaps] of this.samples) heaps.push(await app.heap());
  }

  /** Compares the last `period` samples with the second `period`. The first is the warm-up. */
  check(period: number, tally: Tally): void {
    for (const [{ name }, heaps] of this.samples) {
      log(`${name} heap by round: ${heaps.map(megabytes).join(', ')}`);
      const early = median(heaps.slice(period, 2 * period));
      const late = median(heaps.slice(-period));
      log(`${name} heap: ${megabytes(early)} early, ${megabytes(late)} late`);
      if (late - early > MAX_GROWTH) tally.fail(`${name} grew by ${megabytes(late - early)}`);
    }
  }
}
