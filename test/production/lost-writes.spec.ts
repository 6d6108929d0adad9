import { CLUSTER, kindNamed, SINGLE } from '../redis/clients.js';
import { keysOf } from '../redis/clients.support.js';
import { until } from '../support/servers/process.js';
import { startProxy } from '../support/servers/proxy.js';
import { describeRedis, startRedis, startRedisCluster } from '../support/servers/redis.js';
import { appOn, KEYS, own } from './support.js';

const IOREDIS = kindNamed('ioredis 6');

describeRedis('a Redis that restarts from its snapshot', () => {
  it.each(SINGLE.flatMap((kind) => [false, true].map((near) => ({ ...kind, near }))))(
    'gives $name no value that it had evicted, with near: $near',
    async (kind) => {
      const server = await own(startRedis());
      const { cache, working, warnings } = await appOn(kind, server.port, { near: kind.near });
      await cache.put(1, 'old');
      await server.command('SAVE');
      await cache.evict(1);

      const seen = new Set();
      let isReading = true;
      const reading = (async () => {
        for (; isReading; await new Promise(setImmediate)) seen.add(await cache.get(1));
      })();
      await server.restart();
      await working();
      isReading = false;
      await reading;
      expect([...seen, await cache.get(1)]).toEqual([undefined, undefined]);
      expect(warnings().join()).toMatch(/lost writes/);
    },
  );

  it('is cleared for others by the idle process that had evicted, even if their writes hide the gap', async () => {
    const server = await own(startRedis());
    const proxy = await own(startProxy(server.port));
    const writer = await appOn(IOREDIS, proxy.port);
    await writer.cache.put(1, 'old');
    await server.command('SAVE');
    await writer.cache.evict(1);
    proxy.refusing = true;
    await server.restart();

    const other = await appOn(IOREDIS, server.port);
    for (const key of KEYS) await other.cache.evict(key);
    expect(await other.cache.get(1)).toBe('old');
    proxy.refusing = false;
    await until(async () => !(await other.cache.has(1)));
  });

  it('keeps its entries if it has lost nothing', async () => {
    const server = await own(startRedis());
    const { cache, working } = await appOn(IOREDIS, server.port);
    await Promise.all([cache.put(1, 'kept'), cache.put(2, 'old')]);
    await cache.evict(2);
    await server.command('SAVE');
    await server.restart();
    await until(() => cache.has(1));
    await working();
    expect([await cache.get(1), await cache.get(2)]).toEqual(['kept', undefined]);
  });

  it('is found out on a shard that has no journal of the cache', async () => {
    const { nodes } = await own(startRedisCluster());
    const apps = [];
    for (const [index, kind] of CLUSTER.entries()) {
      apps.push(await appOn(kind, nodes[0].port, { prefix: `app${index}` }));
    }
    for (const { cache } of apps) await Promise.all(KEYS.map((key) => cache.put(key, 'old')));
    const held = await keysOf(nodes, '*#journal');
    const shard =
      nodes[
        held.findIndex((keys) => keys.length === Math.min(...held.map(({ length }) => length)))
      ];
    await shard.command('SAVE');
    for (const { cache } of apps) await Promise.all(KEYS.map((key) => cache.evict(key)));

    await shard.restart();
    for (const { cache, working } of apps) {
      const seen = new Set();
      await until(async () => {
        for (const value of await Promise.all(KEYS.map((key) => cache.get(key)))) seen.add(value);
        return cache.health().status === 'up';
      }, 30_000);
      await working();
      for (const key of KEYS) seen.add(await cache.get(key));
      expect([...seen]).toEqual([undefined]);
    }
  });
});
