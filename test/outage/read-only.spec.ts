import { redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { boot, gate } from '../support/app.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';

describeRedis('a Redis that answers reads and refuses every write', () => {
  let server: RedisServer;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());

  it('makes no call wait for a lease that its app could not give back', async () => {
    const store = redisStore(() => createClient({ url: server.url }), { timeout: '5s' });
    const { manager } = await boot({ caching: { defaults: { store, loadWait: '1h' } } });
    const cache = manager.getCache('users');
    const [started, row] = [gate(), gate<string>()];
    const first = cache.getOrLoad(1, () => (started.open(), row));
    await started;
    await server.command('CONFIG', 'SET', 'min-replicas-to-write', 1);
    row.open('first');

    expect(await first).toBe('first');
    expect(await cache.getOrLoad(1, () => 'second')).toBe('second');
  }, 20_000);
});
