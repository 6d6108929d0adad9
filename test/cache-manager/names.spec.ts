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

it('has deleted what it evicted from a slow backend by the end of a shutdown', async () => {
  const data = new Map<string, unknown>();
  const slow = {
    get: (key: string) => data.get(key),
    set: (key: string, value: unknown) => data.set(key, value),
    delete: (key: string) => new Promise((done) => setTimeout(() => done(data.delete(key)), 20)),
    clear: () => data.clear(),
  };
  const store = cacheManagerStore(createCache({ stores: [new Keyv({ store: slow })] }));
  const { app, manager } = await boot({ caching: { defaults: { store } } });
  await manager.invalidate('a');
  await app.close();
  expect([...data.keys()]).toEqual([]);
});
