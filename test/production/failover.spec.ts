import { redisStore } from 'nestjs-caching';
import { CLUSTER, connected, disconnect, kindNamed, SENTINEL, SINGLE } from '../redis/clients.js';
import { bootCache, keysOf } from '../redis/clients.support.js';
import { until } from '../support/servers/process.js';
import { startProxy } from '../support/servers/proxy.js';
import {
  describeRedis,
  startClusterReplica,
  startRedis,
  startRedisCluster,
  startReplica,
  startSentinel,
} from '../support/servers/redis.js';
import { appOn, KEYS, own } from './support.js';

const SOON = 20_000;

describeRedis('a silent master', () => {
  it('is left by every owned client whose link has gone dead', async () => {
    const server = await own(startRedis());
    const proxy = await own(startProxy(server.port));
    const apps = [];
    for (const kind of SINGLE) apps.push(await appOn(kind, proxy.port, { timeout: 500 }));
    proxy.silence();
    await Promise.all(apps.map(({ working }, index) => working(index, SOON)));
    await until(() => proxy.links.length === SINGLE.length);
  });

  it("costs a cluster's clients only its own keys, until its replica takes over", async () => {
    const cluster = await own(startRedisCluster(['--cluster-node-timeout', '60000']));
    const apps = [];
    for (const kind of CLUSTER)
      apps.push(await appOn(kind, cluster.nodes[0].port, { timeout: 1_000 }));
    await Promise.all(KEYS.map((key) => apps[0].cache.put(key, 'old')));
    const keys = await keysOf(cluster.nodes, 'caching:rows*');
    const index = keys.findIndex((names) => !names.some((name) => name.includes('#')));
    const master = cluster.nodes[index];
    const replica = await own(startClusterReplica(cluster, master));
    const [lost, healthy] = [true, false].map((on) =>
      KEYS.filter((key) => keys[index].includes(`caching:rows:${key}`) === on),
    );

    master.freeze();
    await Promise.all(
      apps.map(async ({ cache }, app) => {
        await expect(cache.evict(lost[app])).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
        expect(cache.health().status).toBe('degraded');
        await until(async () => (await cache.get(healthy[app])) === 'old');
        await cache.put(healthy[app], 'new');
        expect([await cache.get(healthy[app]), await cache.get(lost[app])]).toEqual([
          'new',
          undefined,
        ]);
      }),
    );

    await replica.command('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await Promise.all(
      apps.map(async ({ cache, working }, app) => {
        await working(lost.at(-1), SOON);
        await until(() => cache.health().status === 'up', SOON);
        expect(await cache.get(lost[app])).toBeUndefined();
      }),
    );
  });

  it('is left through Sentinel, and the evictions that its replica lacks are made up for', async () => {
    const master = await own(startRedis());
    const replica = await own(startReplica(master));
    const sentinel = await own(startSentinel(master));
    const apps = [];
    for (const [index, kind] of SENTINEL.entries())
      apps.push(
        await appOn(kind, sentinel.port, {
          timeout: 1_000,
          prefix: `app${index}`,
          near: index % 2 === 1,
        }),
      );
    // The setting that the docs give for a borrowed client.
    const client = await connected(kindNamed('ioredis 6 sentinel'), sentinel.port, {
      failoverDetector: true,
    });
    const caches = [
      ...apps,
      await bootCache({ store: redisStore(client, { timeout: 1_000 }) }),
    ].map(({ cache }) => cache);
    try {
      for (const cache of caches) await cache.put(1, 'old');
      await until(async () => (await keysOf([replica], '*:1'))[0].length === caches.length);
      await replica.command('CONFIG', 'SET', 'masterauth', 'wrong');
      await master.command('CLIENT', 'KILL', 'TYPE', 'replica');
      for (const cache of caches) await cache.evict(1);
      master.freeze();

      await Promise.all(
        caches.map(async (cache) => {
          const seen = new Set();
          await until(
            async () => (seen.add(await cache.get(1)), await cache.put(2, 'new'), cache.has(2)),
            30_000,
          );
          expect([...seen.add(await cache.get(1))]).toEqual([undefined]);
        }),
      );
      expect((await keysOf([replica], '*:2'))[0]).toHaveLength(caches.length);
    } finally {
      await disconnect(client);
    }
  });
});
