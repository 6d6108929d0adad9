import { useRedis } from '../codec/redis.js';
import { bootSource } from './cached.js';

/** A way to boot `bootSource` on each kind of store. Call it inside `describeRedis`. */
export function useStores() {
  const redis = useRedis();
  const on = (defaults: () => object) => (caching?: object) =>
    bootSource({ ...caching, defaults: defaults() });
  const onRedis = on(() => ({ store: redis.store() }));
  const stores: [string, typeof onRedis][] = [
    ['memory', on(() => ({}))],
    ['Redis', onRedis],
    ['Redis with near', on(() => ({ store: redis.store(), near: true }))],
  ];
  return { stores, onRedis };
}

/** Asserts that the method runs for every call, and gives the one warning. */
export async function expectUncached(app: Awaited<ReturnType<typeof bootSource>>, value: unknown) {
  const { source, cache, warnings } = app;
  source.make = () => value;
  expect((await source.read(0)) === value).toBe(true);
  expect(await cache.has(0)).toBe(false);
  expect(warnings()).toHaveLength(1);
  return warnings()[0];
}
