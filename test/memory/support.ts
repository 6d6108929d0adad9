import type { CacheOptions, Clock } from 'nestjs-caching';
import { boot } from '../support/app.js';

export const POLICIES = ['s3-fifo', 'lru', 'lfu', 'fifo'];

/** A cache, and the keys that it has dropped by itself. */
export async function open(options: CacheOptions, clock?: Clock) {
  const booted = await boot({ caching: { clock, caches: { items: options } } });
  const dropped = { capacity: [] as unknown[], expired: [] as unknown[] };
  booted.manager.on('evict', ({ cause, key }) => {
    if (cause === 'capacity' || cause === 'expired') dropped[cause].push(key);
  });
  return { ...booted, cache: booted.manager.getCache('items'), dropped };
}

export function range(length: number, from = 0): number[] {
  return Array.from({ length }, (_, index) => from + index);
}

/** Lehmer's generator: the same fractions for the same seed. */
export function seeded(seed: number): () => number {
  let state = seed;
  return () => (state = (state * 48_271) % 0x7fffffff) / 0x7fffffff;
}
