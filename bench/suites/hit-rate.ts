import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { Cacheable, CachingModule } from 'nestjs-caching';
import { startApp } from '../libraries.js';
import type { Environment, Figures, Suite } from '../suite.js';

type Simulate = (trace: Int32Array, capacity: number) => Promise<number> | number;

const CAPACITIES = [500, 1_000, 2_000, 5_000];

/** A little longer than the second capacity. */
const LOOP = Int32Array.from({ length: 110_000 }, (_, index) => index % 1_100);

function zipf(): Int32Array {
  let [total, seed] = [0, 1];
  const bounds = Array.from({ length: 50_000 }, (_, rank) => (total += (rank + 1) ** -0.9));
  return Int32Array.from({ length: 300_000 }, () => {
    seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0;
    let [low, high] = [0, bounds.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (bounds[middle] < (seed / 2 ** 32) * total) low = middle + 1;
      else high = middle;
    }
    return low;
  });
}

/** Files named `*.i32.gz`: big-endian 32-bit keys, one per request. */
function tracesIn(folder: string | undefined): [string, Int32Array][] {
  if (folder === undefined) return [['Zipf 0.9', zipf()]];
  const files = readdirSync(folder).filter((file) => file.endsWith('.i32.gz'));
  if (files.length === 0) throw new Error(`${folder} has no *.i32.gz file.`);
  return files.sort().map((file) => {
    const bytes = gunzipSync(readFileSync(join(folder, file)));
    return [
      file.slice(0, -7),
      Int32Array.from({ length: bytes.length / 4 }, (_, index) => bytes.readInt32BE(index * 4)),
    ];
  });
}

const policy =
  (name: string): Simulate =>
  async (trace, maxEntries) => {
    let misses = 0;
    class Rows {
      @Cacheable()
      find(id: number): number {
        misses++;
        return id;
      }
    }
    const app = await startApp({
      imports: [CachingModule.forRoot({ defaults: { policy: name, maxEntries } })],
      providers: [Rows],
    });
    const rows = app.get(Rows);
    for (const id of trace) if (rows.find(id) !== id) throw new Error('A hit was wrong.');
    await app.close();
    return misses;
  };

const over =
  (simulate: Simulate) =>
  ({ traces }: Environment) =>
    Promise.resolve({
      async round() {
        const figures: Figures = {};
        for (const [name, trace] of tracesIn(traces)) {
          for (const capacity of CAPACITIES)
            figures[`${name} ${capacity}`] =
              100 * (1 - (await simulate(trace, capacity)) / trace.length);
        }
        figures['loop of 1,100 keys 1000'] =
          100 * (1 - (await simulate(LOOP, 1_000)) / LOOP.length);
        return figures;
      },
    });

export const hitRate: Suite = {
  title: 'Hit rate in percent, by trace and capacity',
  rounds: 1,
  contenders: Object.fromEntries(
    ['s3-fifo', 'lru', 'lfu', 'fifo'].map((name) => [name, over(policy(name))]),
  ),
};
