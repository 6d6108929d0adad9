import { randomUUID } from 'node:crypto';
import { redisStore } from 'nestjs-caching';
import { HOST, until } from '../support/servers/process.js';
import {
  describeRedis,
  type RedisCluster,
  startRedisCluster,
  startRedisNode,
} from '../support/servers/redis.js';
import { CLUSTER, connected, disconnect, factory, kindNamed } from './clients.js';
import {
  bootCache,
  clientContract,
  connectionsTo,
  expectClearUnderPrefix,
  keysOf,
  NO_KEYS,
  PATIENT,
} from './clients.support.js';

const IDS = Array.from({ length: 60 }, (_, id) => id);

describeRedis('a Redis cluster', () => {
  let cluster: RedisCluster;
  beforeAll(async () => {
    cluster = await startRedisCluster([...NO_KEYS, '--repl-diskless-sync-delay', '0']);
  });
  afterAll(() => cluster.stop());

  describe.each(CLUSTER)('through $name', (kind) => {
    clientContract(kind, () => cluster.nodes);
  });

  it.each(CLUSTER)('spreads keys, evicts across shards and closes $name', async (kind) => {
    const name = randomUUID();
    const store = redisStore(factory(kind, cluster.nodes[0].port), PATIENT);
    const { app, cache } = await bootCache({ store, near: true }, name);
    await Promise.all(IDS.map((id) => cache.put(id, id, { tags: [`t${id % 3}`] })));
    const shards = await keysOf(cluster.nodes, `caching:${name}:*`);
    expect(shards.map((keys) => keys.length > 0)).toEqual([true, true, true]);
    expect(shards.flat().sort()).toEqual(IDS.map((id) => `caching:${name}:${id}`).sort());

    await cache.evictTags(['t0', 't1']);
    await Promise.all(IDS.slice(0, 30).map((id) => cache.evict(id)));
    expect(await Promise.all(IDS.map((id) => cache.get(id)))).toEqual(
      IDS.map((id) => (id >= 30 && id % 3 === 2 ? id : undefined)),
    );

    await app.close();
    for (const node of cluster.nodes) await until(async () => (await connectionsTo(node)) === 0);
  });

  it.each(['node-redis 6 cluster', 'ioredis 5 cluster', 'ioredis 6 cluster'])(
    'clears only its own keys under the keyPrefix of %s',
    async (name) => {
      const options = { keyPrefix: `[${name}]:`, enableAutoPipelining: true };
      const client = await connected(kindNamed(name), cluster.nodes[0].port, options);
      await expectClearUnderPrefix(client, cluster.nodes, options.keyPrefix).finally(() =>
        disconnect(client),
      );
    },
  );

  it('never reads from a replica', async () => {
    const [master] = cluster.nodes;
    const replica = await startRedisNode();
    try {
      await master.command('CLUSTER', 'MEET', HOST, replica.port, replica.bus);
      const id = await master.command('CLUSTER', 'MYID');
      await until(() => replica.command('CLUSTER', 'REPLICATE', id));
      // A replica is listed only once it has copied something.
      await until(async () => {
        await master.command('PUBLISH', 'any', 'thing');
        await master.command('SET', '{b}', 'x');
        return (await master.command('CLUSTER', 'SLOTS')).flat(2).includes(replica.port);
      });
      for (const kind of CLUSTER) {
        const options = { useReplicas: true, scaleReads: 'slave' };
        const store = redisStore(factory(kind, master.port, options), PATIENT);
        const { app, cache } = await bootCache({ store }, randomUUID());
        await Promise.all(IDS.map((id) => cache.put(id, id)));
        expect(await Promise.all(IDS.map((id) => cache.get(id)))).toEqual(IDS);
        await app.close();
      }
      expect(await replica.command('INFO', 'commandstats')).not.toMatch(/cmdstat_(m?get|eval)/);
    } finally {
      await replica.stop();
    }
  });
});
