import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import {
  CacheableEach,
  CacheEvict,
  type CacheOptions,
  CacheTransactions,
  type Duration,
  redisStore,
} from 'nestjs-caching';
import { CLIENTS, within } from '../outage/support.js';
import { boot } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { range } from './stores.js';

@Injectable()
class Rows {
  duringLoad = () => {};

  @CacheableEach('rows', { idOf: 'id' })
  async findMany(ids: number[]) {
    this.duringLoad();
    return ids.map((id) => ({ id }));
  }

  @CacheEvict('rows', { keys: '#ids' })
  async removeMany(ids: unknown[]) {
    return ids.length;
  }
}

async function start(options: CacheOptions) {
  const { get, manager } = await boot({ caching: { defaults: options }, providers: [Rows] });
  return { rows: get(Rows), cache: manager.getCache('rows'), transactions: get(CacheTransactions) };
}

describeRedis('large operations on Redis', () => {
  let server: RedisServer;
  const servers: RedisServer[] = [];
  beforeEach(async () => void servers.push((server = await startRedis())));
  afterAll(() => Promise.all(servers.map((each) => each.stop())));
  const app = (timeout: Duration = '10s') =>
    start({ store: redisStore(() => CLIENTS.ioredis(server.port), { timeout }), loadWait: '1m' });
  const calls = async (command: string) =>
    Number(
      new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(
        await server.command('INFO', 'commandstats'),
      )?.[1] ?? 0,
    );

  it('evicts 100,000 keys in commands of a bounded size', async () => {
    const [one, other] = [await app(), await app()];
    const ids = range(100_000).map((id) => `key ${id}`);
    for (const id of [ids[0], ids.at(-1)]) await other.cache.put(id, 'old');
    await one.rows.removeMany(ids);
    expect([await other.cache.has(ids[0]), await other.cache.has(ids.at(-1))]).toEqual([
      false,
      false,
    ]);
    expect(await calls('evalsha')).toBeGreaterThanOrEqual(200);
    expect(one.cache.stats().errors).toBe(0);
  });

  it('reads 1,000 large values in batches that are bounded in bytes', async () => {
    const writer = await app();
    const value = randomBytes(100_000);
    await Promise.all(range(1_000).map((id) => writer.cache.put(id, value)));
    const { cache } = await app();
    await server.command('CONFIG', 'RESETSTAT');
    const found = await Promise.all(
      range(1_000).map(async (id) => value.equals((await cache.get(id)) as Buffer)),
    );
    expect(found).not.toContain(false);
    expect(await calls('mget')).toBeGreaterThanOrEqual(15);
  });

  it('keeps nobody waiting for the leases of 10,000 ids after a stall', async () => {
    const { rows, cache } = await app('1s');
    rows.duringLoad = () => server.freeze();
    expect(await rows.findMany(range(10_000))).toHaveLength(10_000);
    rows.duringLoad = () => {};
    server.thaw();
    await until(() => cache.health().status === 'up');
    for (const id of [0, 5_000, 9_999])
      expect(await within(20_000, rows.findMany([id]))).toEqual([{ id }]);
  });

  it('commits 10,000 puts with a tag eviction after each', async () => {
    const store = redisStore(() => CLIENTS.ioredis(server.port), { timeout: '10s' });
    const { cache, transactions } = await start({ store, transactionAware: true });
    await transactions.run(async () => {
      for (const id of range(10_000)) {
        await cache.put(id, 'new', { tags: `row ${id}` });
        await cache.evictTags(`row ${id % 2 === 0 ? id : -id}`);
      }
    });
    expect(await Promise.all([0, 1, 9_998, 9_999].map((id) => cache.has(id)))).toEqual([
      false,
      true,
      false,
      true,
    ]);
  });
});

describe('a transaction', () => {
  const large = (id: number) => `${id}`.padEnd(100_000);

  it('holds no more of its loads than maxBytes', async () => {
    const { cache, transactions } = await start({ transactionAware: true, maxBytes: 1_000_000 });
    const held = await transactions.run(async () => {
      for (const id of range(1_000)) await cache.getOrLoad(id, () => large(id));
      return (await Promise.all(range(1_000).map((id) => cache.has(id)))).filter(Boolean).length;
    });
    expect(held).toBeGreaterThan(0);
    expect(held).toBeLessThanOrEqual(10);
  });

  it('holds no more of its loads than maxEntries', async () => {
    const { cache, transactions } = await start({ transactionAware: true, maxEntries: 10 });
    await transactions.run(async () => {
      for (const id of range(100)) await cache.getOrLoad(id, () => id);
      expect(
        (await Promise.all(range(100).map((id) => cache.has(id)))).filter(Boolean),
      ).toHaveLength(10);
    });
  });

  it('evicts where a put is past maxBytes', async () => {
    const { cache, transactions } = await start({ transactionAware: true, maxBytes: 1_000_000 });
    await cache.put(99, 'old');
    await transactions.run(async () => {
      for (const id of range(100)) await cache.put(id, large(id));
      expect(await cache.has(99)).toBe(false);
    });
    expect([await cache.has(0), await cache.has(99)]).toEqual([true, false]);
  });
});
