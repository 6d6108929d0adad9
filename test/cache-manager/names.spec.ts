import { setTimeout as sleep } from 'node:timers/promises';
import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { cacheManagerStore } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { startProxy } from '../support/servers/proxy.js';
import { describeRedis, startRedis } from '../support/servers/redis.js';
import { bootOn } from './support.js';

describeRedis('names on Keyv Redis', () => {
  it('are invalidated in one round trip, and leave no marker', async () => {
    const server = await startRedis();
    const proxy = await startProxy(server.port);
    const redis = createKeyv(proxy.url);
    try {
      const { cache, manager } = await bootOn(createCache({ stores: [redis] }), { timeout: '10s' });
      await cache.put(1, 'old', { dependsOn: 'a' });
      await until(async () => (await server.command('KEYS', '*#probe*')).length === 0);
      Object.assign(proxy, { delay: 25, roundTrips: 0 });
      await manager.invalidate(['a', 'b']);
      expect([proxy.roundTrips, await cache.has(1)]).toEqual([1, false]);
      expect(await server.command('KEYS', '*#tag:*')).toEqual([]);
    } finally {
      await redis.store.disconnect(true);
      await Promise.all([proxy.stop(), server.stop()]);
    }
  });
});

/** Two Keyvs on one Map. The first is slow to delete. */
async function slowAndFast() {
  const data = new Map<string, unknown>();
  const slow = {
    get: (key: string) => data.get(key),
    set: (key: string, value: unknown) => data.set(key, value),
    delete: async (key: string) => (await sleep(20), data.delete(key)),
    clear: () => data.clear(),
  };
  const fast = { ...slow, delete: (key: string) => data.delete(key) };
  const apps = [slow, fast].map((store) => {
    const managed = createCache({ stores: [new Keyv({ store })] });
    return boot({ caching: { defaults: { store: cacheManagerStore(managed) } } });
  });
  return { data, apps: await Promise.all(apps) };
}

it('leaves nothing of an invalidation in a slow backend after a shutdown', async () => {
  const { data, apps } = await slowAndFast();
  const [{ app, manager }] = apps;
  await manager.invalidate('a');
  await app.close();
  expect([...data.keys()]).toEqual([]);
});

it('keeps what another app puts once an eviction has returned', async () => {
  const [slow, fast] = (await slowAndFast()).apps;
  const cache = fast.manager.getCache('rows');
  await slow.manager.getCache('rows').evict(1);
  await cache.put(1, 'new');
  await slow.app.close();
  expect(await cache.get(1)).toBe('new');
});
