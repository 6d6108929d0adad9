import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';
import { cutOff, useRedis } from './support.js';

const FIXED_KEYS = ['caching:rows#clear', 'caching:rows#journal'];
const IDS = Array.from({ length: 300 }, (_, id) => id);

describeRedis('what Redis keeps', () => {
  const redis = useRedis();
  const untilOnly = (...keys: string[]) =>
    until(async () => expect(await redis.keys()).toEqual([...FIXED_KEYS, ...keys]) ?? true);

  it('drops an entry at its ttl, however often it is read', async () => {
    const { cache } = await redis.app({ ttl: 600 });
    const start = performance.now();
    await cache.put(1, 'value');
    expect(await redis.server.command('PTTL', 'caching:rows:1')).toBeLessThanOrEqual(600);
    await until(async () => (await cache.get(1)) === undefined);
    expect(performance.now() - start).toBeGreaterThan(590);
    await untilOnly();
  });

  it('keeps an entry and its tag while it is used, and drops them once it is idle', async () => {
    const { cache } = await redis.app({ idle: 700 });
    await cache.put(1, 'used', { tags: 'a' });
    await cache.put(2, 'unused', { tags: 'b' });
    for (let round = 0; round < 15; round++) {
      await sleep(100);
      expect(await cache.get(1)).toBe('used');
      await cache.has(2);
    }
    expect(await cache.has(2)).toBe(false);
    await untilOnly();
  });

  it('does not let use carry an entry past its ttl', async () => {
    const { cache } = await redis.app({ idle: 400, ttl: 700 });
    await cache.put(1, 'value');
    await until(async () => (await cache.get(1)) === undefined, 3_000);
  });

  it('drops the bookkeeping of short-lived tagged entries with them', async () => {
    const { cache } = await redis.app({ ttl: 500 });
    const tags = (id: number) => ({ tags: ['all', `tag ${id}`] });
    await Promise.all(IDS.map((id) => cache.getOrLoad(id, () => id, tags(id))));
    await Promise.all(IDS.map((id) => cache.put(-id, id, tags(-id))));
    expect(cache.stats().puts).toBe(600);
    await untilOnly();
  });

  it('keeps a tag as long as its longest-lived entry', async () => {
    const { cache } = await redis.app();
    await cache.put(1, 'short', { tags: 'a', ttl: 100 });
    await cache.put(2, 'long', { tags: 'a', ttl: '1h' });
    await cache.put(3, 'short', { tags: 'a', ttl: 100 });
    await sleep(200);
    expect([await cache.has(3), await cache.has(2)]).toEqual([false, true]);
  });

  it('keeps nothing of loads that failed', async () => {
    const { cache } = await redis.app();
    const fail = () => Promise.reject(new Error('down'));
    await Promise.allSettled(IDS.map((id) => cache.getOrLoad(id, fail, { tags: 'a' })));
    expect(await redis.keys()).toEqual(FIXED_KEYS);
  });

  it('reclaims entries with no ttl after a clear, and spares newer ones', async () => {
    const { cache } = await redis.app();
    await Promise.all(IDS.map((id) => cache.put(id, id, { tags: `tag ${id}` })));
    await cache.clear();
    await cache.put(7, 'newer');
    await untilOnly('caching:rows:7');
    expect(await cache.get(7)).toBe('newer');
  });

  it('reclaims them after a clear that was replayed', async () => {
    const { cache, rows, proxy } = await redis.appBehindProxy({ timeout: '1s' });
    await Promise.all(IDS.map((id) => cache.put(id, id)));
    const mend = cutOff(proxy);
    await rows.clear(1);
    mend();
    await until(async () => (await redis.keys()).every((key) => FIXED_KEYS.includes(key)));
  });

  it('replaces garbage under a live key, and reports it', async () => {
    const { rows, errors } = await redis.app();
    await rows.find(2);
    await redis.server.command('SET', 'caching:rows:2', 'garbage');
    expect([await rows.find(2), await rows.find(2), rows.loads]).toEqual(['old', 'old', 2]);
    expect(errors).toMatchObject([{ code: 'UNREADABLE_ENTRY' }]);
  });

  it.each(['#clear', '#tag:first'])('misses once the marker %s is lost', async (marker) => {
    const { rows, cache } = await redis.app();
    await rows.find(1);
    expect(await redis.server.command('DEL', `caching:rows${marker}`)).toBe(1);
    await cache.put(2, 'makes both markers anew', { tags: 'first' });
    expect(await cache.has(1)).toBe(false);
  });

  it('does not store a tagged load once the journal that knew of an eviction is lost', async () => {
    const { rows } = await redis.app();
    const door = rows.pauseNextLoad();
    const first = rows.find(1);
    await until(() => rows.loads === 1);
    await rows.tag(1);
    await redis.server.command('DEL', 'caching:rows#journal');
    door.open();
    expect([await first, await rows.find(1)]).toEqual(['old', 'new']);
  });
});
