import { jest } from '@jest/globals';
import { open, POLICIES, range } from './support.js';

beforeEach(() => void jest.useFakeTimers({ doNotFake: ['nextTick'] }));
afterEach(() => void jest.useRealTimers());

describe('expired entries that nobody reads', () => {
  it.each(POLICIES)('are released within a second under %s', async (policy) => {
    const { cache, dropped } = await open({ policy, ttl: '5s' });
    for (const key of range(100)) await cache.put(key, key);
    jest.advanceTimersByTime(4_999);
    expect(cache.stats().size).toBe(100);
    jest.advanceTimersByTime(1_000);
    expect(dropped.expired).toEqual(range(100));
    expect(cache.stats().size).toBe(0);
  });

  it('each go at their own time, however far off', async () => {
    const { cache, dropped } = await open({});
    const lives = [1, 2_000, 128_000, 130_000, 3_600_000];
    await cache.put('endless', 1);
    for (const ttl of lives.toReversed()) await cache.put(ttl, 1, { ttl });
    const start = Date.now();
    for (const [index, ttl] of lives.entries()) {
      jest.advanceTimersByTime(start + ttl - 1 - Date.now());
      expect(dropped.expired).toEqual(lives.slice(0, index));
      jest.advanceTimersByTime(1_000);
      expect(dropped.expired).toEqual(lives.slice(0, index + 1));
    }
    expect(await cache.has('endless')).toBe(true);
  });

  it('go by their last use when the cache has idle', async () => {
    const { cache, dropped } = await open({ idle: '5s' });
    await cache.put('used', 1);
    await cache.put('unused', 1);
    jest.advanceTimersByTime(4_000);
    await cache.get('used');
    jest.advanceTimersByTime(4_000);
    expect(dropped.expired).toEqual(['unused']);
    jest.advanceTimersByTime(2_000);
    expect(dropped.expired).toEqual(['unused', 'used']);
  });

  it('go by the ttl of their last write', async () => {
    const { cache, dropped } = await open({});
    await cache.put('lengthened', 1, { ttl: '1s' });
    await cache.put('lengthened', 2);
    await cache.put('shortened', 1, { ttl: '1h' });
    await cache.put('shortened', 2, { ttl: '1s' });
    jest.advanceTimersByTime(2_000);
    expect(dropped.expired).toEqual(['shortened']);
  });

  it('are released within a second when there are very many', async () => {
    const { cache } = await open({ ttl: '1s', maxEntries: Infinity });
    for (const key of range(30_000)) await cache.put(key, key);
    jest.advanceTimersByTime(2_000);
    expect(cache.stats().size).toBe(0);
  });

  it('are released after the clock jumps ahead', async () => {
    const { cache } = await open({ ttl: '1h' });
    await cache.put('key', 1);
    jest.setSystemTime(Date.now() + 86_400_000);
    jest.advanceTimersByTime(1_000);
    expect(cache.stats().size).toBe(0);
  });

  it('are still released after a clear', async () => {
    const { cache, dropped } = await open({ ttl: '1s' });
    await cache.put('before', 1);
    await cache.clear();
    await cache.put('after', 1);
    jest.advanceTimersByTime(2_000);
    expect(dropped.expired).toEqual(['after']);
  });
});

describe('timers', () => {
  it('number one for all the entries of a cache, and none once it is empty', async () => {
    const { cache } = await open({ ttl: '1s' });
    expect(jest.getTimerCount()).toBe(0);
    for (const key of range(1_000)) await cache.getOrLoad(key, () => key);
    expect(jest.getTimerCount()).toBe(1);
    jest.advanceTimersByTime(2_000);
    expect(jest.getTimerCount()).toBe(0);
  });

  it('are not needed where nothing expires', async () => {
    const { cache } = await open({});
    await cache.put('key', 1);
    expect(jest.getTimerCount()).toBe(0);
  });

  it('end with the app', async () => {
    const { app, cache } = await open({ ttl: '1h' });
    await cache.put('key', 1);
    await app.close();
    expect(jest.getTimerCount()).toBe(0);
  });
});
