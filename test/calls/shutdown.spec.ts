import { CachePut, CacheTransactions, redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { boot, type Booted } from '../support/app.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';

class Users {
  @CachePut('a')
  async save(id: number) {
    await new Promise(setImmediate);
    return 'new';
  }
}

describeRedis('a shutdown', () => {
  let server: RedisServer;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());
  const start = () => {
    const store = redisStore(() => createClient({ url: server.url }), { timeout: '5s' });
    return boot({ providers: [Users], caching: { defaults: { store, transactionAware: true } } });
  };

  it.each<[string, (app: Booted) => Promise<unknown>]>([
    ['a direct put', ({ manager }) => manager.getCache('a').put(1, 'new')],
    ['a putIfAbsent', ({ manager }) => manager.getCache('a').putIfAbsent(1, 'new')],
    ['a decorated put', ({ get }) => get(Users).save(1)],
    ['a transaction', ({ get }) => get(CacheTransactions).run(() => get(Users).save(1))],
  ])('lets %s finish that has just begun', async (name, write) => {
    const [leaving, staying] = [await start(), await start()];
    const cache = staying.manager.getCache('a');
    await (name === 'a putIfAbsent' ? cache.evict(1) : cache.put(1, 'old'));

    await Promise.all([write(leaving), leaving.app.close()]);
    expect(await cache.get(1)).toBe('new');
  });
});
