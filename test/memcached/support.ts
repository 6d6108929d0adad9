import { randomUUID } from 'node:crypto';
import type { Clock } from 'nestjs-caching';
import { memcachedStore } from 'nestjs-caching/memcached';
import { boot } from '../support/app.js';

/** Enough for each of three servers to hold some. */
export const KEYS = Array.from({ length: 60 }, (_, index) => `key${index}`);

export async function bootOn(
  addresses: string[],
  { clock, timeout = 5_000 }: { clock?: Clock; timeout?: number } = {},
) {
  const name = randomUUID();
  const store = memcachedStore(addresses, { timeout });
  const booted = await boot({ caching: { clock, defaults: { store, transactionAware: true } } });
  const errors: unknown[] = [];
  booted.manager.on('error', ({ error }) => errors.push(error));
  return { ...booted, cache: booted.manager.getCache(name), errors };
}
