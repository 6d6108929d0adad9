import { Injectable } from '@nestjs/common';
import {
  Cacheable,
  CacheableEach,
  CacheEvict,
  type CacheManager,
  CachePut,
  redisStore,
} from 'nestjs-caching';
import { sectionsOf } from '../docs/pages.js';
import { CLIENT_NAMES, CLIENTS } from '../outage/support.js';
import { boot } from '../support/app.js';
import { startProxy, type TcpProxy } from '../support/servers/proxy.js';
import {
  describeRedis,
  type RedisServer,
  startRedis,
  startSlottedRedis,
} from '../support/servers/redis.js';

@Injectable()
class Rows {
  @Cacheable('rows')
  async find(id: number) {
    return { id };
  }

  @Cacheable('rows', { key: '#p0', tags: ({ args }) => ['all', `row ${args[0]}`] })
  async tagged(id: number) {
    return { id };
  }

  @Cacheable('rows', { key: '#p0', tags: ({ result }) => ['all', `row ${result.id}`] })
  async taggedByResult(id: number) {
    return { id };
  }

  @CacheableEach('rows', { idOf: 'id' })
  async findMany(ids: number[]) {
    return ids.map((id) => ({ id }));
  }

  @CachePut('rows', { key: '#result.id', tags: ['all'] })
  async save(id: number) {
    return { id };
  }

  @CachePut('rows')
  @CacheEvict('lists', { tags: ['recent'] })
  @CacheEvict('reports', { allEntries: true })
  async saveAndEvict(id: number) {
    return { id };
  }

  @CacheEvict('rows')
  async remove(_id: number) {}

  @CacheEvict('lists', { tags: ['recent'] })
  async removeTag() {}

  @CacheEvict('reports', { allEntries: true })
  async clear() {}
}

let lastId = 0;
const fresh = () => ++lastId;
type Call = (rows: Rows, manager: CacheManager) => Promise<unknown>;

/** By the row of the table in the docs. Each is rehearsed before it is counted. */
const OPERATIONS: Record<string, { stores: number; calls: Call[]; rehearsals?: number }> = {
  'A hit, with or without tags': {
    stores: 0,
    calls: [(rows) => rows.find(-1), (rows) => rows.tagged(-2), (rows) => rows.taggedByResult(-3)],
  },
  'A miss, also with new tags': {
    stores: 1,
    calls: [
      (rows) => rows.find(fresh()),
      (rows) => rows.tagged(fresh()),
      (rows) => rows.taggedByResult(fresh()),
    ],
  },
  'A miss with no tags in a cold cache': {
    stores: 1,
    rehearsals: 10,
    calls: [(rows) => rows.find(fresh())],
  },
  'A miss of 50 ids': {
    stores: 50,
    calls: [(rows) => rows.findMany(Array.from({ length: 50 }, fresh))],
  },
  'A put, also with evictions in other caches': {
    stores: 1,
    calls: [(rows) => rows.save(fresh()), (rows) => rows.saveAndEvict(fresh())],
  },
  'An eviction, a tag eviction, a clear': {
    stores: 0,
    calls: [(rows) => rows.remove(1), (rows) => rows.removeTag(), (rows) => rows.clear()],
  },
  'An `invalidate`': { stores: 0, calls: [(_, manager) => manager.invalidate(['a', 'b'])] },
};

const documented = (operation: string, column: number) => {
  const lines = sectionsOf('docs/stores.md').get('round-trips')!.split('\n');
  return Number(lines.find((line) => line.startsWith(`| ${operation} `))?.split('|')[column]);
};

describeRedis.each([
  ...CLIENT_NAMES.map((client) => ({
    client,
    on: 'one server',
    start: () => startRedis(),
    column: 2,
  })),
  { client: CLIENT_NAMES[0], on: 'hash slots', start: startSlottedRedis, column: 3 },
])('round trips with $client on $on', ({ client, start, column }) => {
  let server: RedisServer;
  let proxy: TcpProxy;
  beforeAll(async () => (proxy = await startProxy((server = await start()).port)));
  afterAll(() => Promise.all([proxy.stop(), server.stop()]));

  it.each(Object.entries(OPERATIONS))(
    '%s takes what the docs say',
    async (name, { stores, calls, rehearsals = 1 }) => {
      const store = redisStore(() => CLIENTS[client](proxy.port), { timeout: '10s' });
      const { get, manager } = await boot({
        caching: { defaults: { store, ttl: '1h' } },
        providers: [Rows],
      });
      const stats = () => manager.getCache('rows').stats();
      const counts: number[] = [];
      for (const call of calls) {
        proxy.delay = 0;
        for (let left = rehearsals; left > 0; left--) await call(get(Rows), manager);
        const { puts } = stats();
        Object.assign(proxy, { delay: 25, roundTrips: 0 });
        await call(get(Rows), manager);
        counts.push(proxy.roundTrips);
        expect(stats()).toMatchObject({ puts: puts + stores, errors: 0 });
      }
      expect(Math.max(...counts)).toBe(documented(name, column));
    },
  );
});
