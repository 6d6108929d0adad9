import { randomUUID } from 'node:crypto';
import { redisStore } from 'nestjs-caching';
import { HOST, until } from '../support/servers/process.js';
import { startProxy } from '../support/servers/proxy.js';
import {
  describeRedis,
  type RedisCluster,
  type RedisServer,
  startRedisCluster,
} from '../support/servers/redis.js';
import { CLUSTER, factory } from './clients.js';
import { bootCache, keysOf, PATIENT } from './clients.support.js';

const IDS = Array.from({ length: 40 }, (_, id) => id);

type Task = (id: number) => Promise<unknown>;

const together = (ids: number[], task: Task) => Promise.all(ids.map(task));

/** The steps of `redis-cli --cluster reshard`, for one slot. */
async function beginMove(slot: number, from: RedisServer, to: RedisServer) {
  const [source, target] = await Promise.all([from, to].map((n) => n.command('CLUSTER', 'MYID')));
  await to.command('CLUSTER', 'SETSLOT', slot, 'IMPORTING', source);
  await from.command('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target);
  return {
    async moveKeys(most: number) {
      const keys: string[] = await from.command('CLUSTER', 'GETKEYSINSLOT', slot, most);
      if (keys.length > 0)
        await from.command('MIGRATE', HOST, to.port, '', 0, 5e3, 'KEYS', ...keys);
    },
    async finish() {
      for (const node of [to, from]) await node.command('CLUSTER', 'SETSLOT', slot, 'NODE', target);
    },
  };
}

describeRedis('a Redis cluster that moves a slot', () => {
  let cluster: RedisCluster;
  beforeAll(async () => void (cluster = await startRedisCluster()));
  afterAll(() => cluster.stop());

  /** A hash tag that puts every key in one slot of the first node, which no other test has moved. */
  const taken = new Set<number>();
  async function pinned(): Promise<{ prefix: string; slot: number }> {
    const prefix = `{${randomUUID()}}`;
    const slot: number = await cluster.nodes[0].command('CLUSTER', 'KEYSLOT', prefix);
    if (slot > 5_000 || taken.has(slot)) return pinned();
    taken.add(slot);
    return { prefix, slot };
  }

  it.each(CLUSTER)('loses no entry and no eviction of $name', async (kind) => {
    const [from, to] = cluster.nodes;
    const { prefix, slot } = await pinned();
    const store = redisStore(factory(kind, from.port), { ...PATIENT, prefix });
    const { cache, logs } = await bootCache({ store });
    const held = () => together(IDS, (id) => cache.get(id));
    const expected: (string | undefined)[] = IDS.map(() => 'first');
    await Promise.all(IDS.map((id) => cache.put(id, 'first', { tags: [`t${id % 10}`] })));

    async function exercise(step: number) {
      // The server that takes the slot has not seen the scripts.
      await to.command('SCRIPT', 'FLUSH');
      expect(await held()).toEqual(expected);
      const ids = IDS.filter((id) => id % 10 === step);
      await cache.evictTags([`t${step}`]);
      await together(ids, (id) => cache.getOrLoad(id, () => `loaded ${step}`));
      await together(ids, (id) => cache.evict(id + 5));
      await cache.put(9, `put ${step}`);
      for (const id of ids) [expected[id], expected[id + 5]] = [`loaded ${step}`, undefined];
      expected[9] = `put ${step}`;
      expect(await held()).toEqual(expected);
    }

    const move = await beginMove(slot, from, to);
    await exercise(0);
    await move.moveKeys(20);
    await exercise(1);
    await move.moveKeys(1_000);
    await exercise(2);
    await move.finish();
    await exercise(3);
    expect(logs.filter(({ level }) => level !== 'log')).toEqual([]);
  });

  it.each(CLUSTER)('loses no invalidation of $name', async (kind) => {
    const [from, to] = cluster.nodes;
    const { prefix, slot } = await pinned();
    const store = redisStore(factory(kind, from.port), { ...PATIENT, prefix });
    const { cache, manager, logs } = await bootCache({ store, ttl: '1h' });
    await together(IDS, (id) => cache.put(id, 'first', { dependsOn: `n${id % 10}` }));
    const voided: number[] = [];

    async function exercise(step: number) {
      await manager.invalidate([`n${step}`, `n${step + 5}`, 'unused']);
      voided.push(step, step + 5);
      expect(await together(IDS, (id) => cache.has(id))).toEqual(
        IDS.map((id) => !voided.includes(id % 10)),
      );
    }

    const move = await beginMove(slot, from, to);
    await exercise(0);
    await move.moveKeys(25);
    await exercise(1);
    await move.moveKeys(1_000);
    await exercise(2);
    await move.finish();
    await exercise(3);
    expect(logs.filter(({ level }) => level !== 'log')).toEqual([]);
  });

  it.each(CLUSTER.filter(({ name }) => name.startsWith('node-redis')))(
    'leaves no connection of $name that is closed while it reads the slots again',
    async (kind) => {
      const [from, to] = cluster.nodes;
      const { prefix, slot } = await pinned();
      const proxy = await startProxy(from.port);
      const name = randomUUID();
      const options = {
        defaults: { name },
        nodeAddressMap: { [`${HOST}:${from.port}`]: { host: HOST, port: proxy.port } },
      };
      const store = redisStore(factory(kind, to.port, options), { ...PATIENT, prefix });
      const { app, cache } = await bootCache({ store });
      await (await beginMove(slot, from, to)).finish();

      proxy.delay = 100;
      const [own] = proxy.links;
      const read = cache.get(1);
      await until(() => proxy.links.some((link) => link !== own));
      await Promise.all([app.close(), read]);

      await until(async () => {
        const lists = await Promise.all(
          cluster.nodes.map((node) => node.command('CLIENT', 'LIST')),
        );
        return !lists.join().includes(name);
      });
      await proxy.stop();
    },
  );

  it.each(['a{}', 'b{}', 'c{', 'd}'])(
    'has a witness on each shard under the prefix %s',
    async (prefix) => {
      const store = redisStore(factory(CLUSTER[3], cluster.nodes[0].port), { ...PATIENT, prefix });
      const { cache } = await bootCache({ store });
      await together(IDS, (id) => cache.evict(id));
      const witnesses = await keysOf(cluster.nodes, `${prefix}:#writes*`);
      expect(witnesses.map(({ length }) => length)).toEqual([1, 1, 1]);
    },
  );
});
