import { boot } from '../support/app.js';
import { setTimeout as sleep } from 'node:timers/promises';
import { memcachedStore } from 'nestjs-caching/memcached';
import { gate } from '../support/app.js';
import {
  describeMemcached,
  type MemcachedPool,
  startMemcached,
  startMemcachedPool,
} from '../support/servers/memcached.js';
import { until } from '../support/servers/process.js';
import { bootOn, KEYS } from './support.js';

describeMemcached('when one memcached server fails', () => {
  let pool: MemcachedPool;
  beforeEach(async () => void (pool = await startMemcachedPool(3)));
  afterEach(() => pool.stop());

  /** Fills a cache, lets `fail` happen, and sorts the keys by whether they still hit. */
  async function afterFailure<K>(keys: K[], fail: () => unknown, timeout?: number) {
    const { cache } = await bootOn(pool.addresses, { timeout });
    await Promise.all(keys.map((key) => cache.put(key, 'old', { tags: ['tag'] })));
    await fail();
    let hits: boolean[] = [];
    // A server answers for a moment after the signal that freezes it.
    await until(async () => {
      hits = await Promise.all(keys.map((key) => cache.has(key)));
      return new Set(hits).size === 2;
    });
    const [live, lost] = [true, false].map((hit) => keys.filter((_, index) => hits[index] === hit));
    return { cache, live, lost };
  }

  it('its keys miss and do not move, and the others work', async () => {
    const keys = [...KEYS.keys(), ...KEYS.map((key, index) => [key, index])];
    const { cache, live, lost } = await afterFailure(keys, () => pool.servers[0].stop());
    for (const key of live) {
      await cache.put(key, 'new');
      expect(await cache.get(key)).toBe('new');
      await cache.evict(key);
      await cache.getOrLoad(key, async () => 'loaded', { tags: ['tag'] });
      expect(await cache.get(key)).toBe('loaded');
    }
    for (const key of lost) {
      await expect(cache.put(key, 'new')).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
      expect(await cache.getOrLoad(key, async () => 'loaded')).toBe('loaded');
      expect(await cache.has(key)).toBe(false);
    }
  });

  it('writes to it do not split a load on another', async () => {
    const { cache, live, lost } = await afterFailure(KEYS, () => pool.servers[0].stop());
    await cache.evict(live[0]);
    const door = gate<string>();
    let loads = 0;
    const load = () => cache.getOrLoad(live[0], () => (loads++, door), { tags: ['tag'] });
    const first = load();
    await until(() => loads === 1);
    await expect(cache.evict(lost[0])).rejects.toThrow();
    const second = load();
    await sleep(50);
    door.open('value');
    expect([await first, await second, loads]).toEqual(['value', 'value', 1]);
  });

  it.each(['clear', 'evictTags'])(
    '%s reaches the others now, and it on its return',
    async (how) => {
      const [frozen] = pool.servers;
      const { cache, live, lost } = await afterFailure(KEYS, () => frozen.freeze(), 400);
      const write = how === 'clear' ? cache.clear() : cache.evictTags(['tag']);
      await expect(write).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
      for (const key of live) expect(await cache.has(key)).toBe(false);
      frozen.thaw();
      await until(async () => (await cache.put(lost[0], 'new'), cache.has(lost[0])));
      for (const key of lost.slice(1)) expect(await cache.has(key)).toBe(false);
    },
  );

  it('a CAS id from before its restart is not used', async () => {
    const [server] = pool.servers;
    const connection = memcachedStore(server.address).open({ failed: () => undefined });
    const swap = (expected: Buffer | undefined, value: Buffer | null) =>
      connection.swap([{ key: 'key', expected, value, ttl: 9_000 }]);
    await swap(undefined, Buffer.from('before'));
    const [before] = await connection.get(['key']);
    await server.restart();
    await until(() => swap(undefined, Buffer.from('after')));

    expect(await swap(before, null)).toEqual([false]);
    const [after] = await connection.get(['key']);
    expect(await swap(after, null)).toEqual([true]);
    expect(await connection.get(['key', '__proto__'])).toEqual([undefined, undefined]);
    await connection.close?.();
  });

  it('is degraded by a server without CAS, and down with none left', async () => {
    const withoutCas = await startMemcached(['-C']);
    const caches = {
      some: { store: memcachedStore([...pool.addresses, withoutCas.address]) },
      none: { store: memcachedStore([withoutCas.address]) },
    };
    const { manager, logs } = await boot({ caching: { caches } });
    expect(manager.getCache('some').health()).toEqual({ store: 'memcached', status: 'degraded' });
    expect(manager.getCache('none').health().status).toBe('down');
    expect(logs.map(({ message }) => message).join()).toMatch(/without -C/);
    await withoutCas.stop();
  });
});
