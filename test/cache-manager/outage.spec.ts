import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { cacheManagerStore } from 'nestjs-caching';
import { boot, gate } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { bootOn, UNAVAILABLE } from './support.js';

describeRedis.each([
  ['alone', (redis: Keyv) => [redis]],
  ['behind a memory tier', (redis: Keyv) => [new Keyv(), redis]],
])('Keyv Redis %s', (_, tiers) => {
  let server: RedisServer;
  let redis: Keyv;
  beforeEach(async () => {
    server = await startRedis();
    redis = createKeyv(server.url);
  });
  afterEach(async () => {
    await redis.store.disconnect(true);
    await server.stop();
  });
  const start = () => bootOn(createCache({ stores: tiers(redis) }), { timeout: 300 });
  const stored = (id: number) => server.command('EXISTS', `caching:users:${id}`);

  it.each<[string, () => unknown, () => unknown]>([
    ['frozen', () => server.freeze(), () => server.thaw()],
    ['killed', () => server.kill(), () => server.restart()],
  ])('answers while %s, rejects direct writes and replays evictions', async (_, fail, recover) => {
    const { users, cache } = await start();
    for (const id of [1, 2, 3]) await users.find(id);
    // So that the old entries are there again after a restart.
    await server.command('SAVE');

    await fail();
    const startedAt = performance.now();
    expect((await users.find(1)).name).toBe('Ada');
    await users.rename(1, 'Grace');
    expect((await users.find(1)).name).toBe('Grace');
    await expect(cache.evict(2)).rejects.toMatchObject(UNAVAILABLE);
    await expect(cache.put(4, 'lost')).rejects.toMatchObject(UNAVAILABLE);
    expect(performance.now() - startedAt).toBeLessThan(1_200);
    await recover();

    await until(async () => (await stored(1)) + (await stored(2)) === 0, 20_000);
    await until(() => cache.has(3));
    expect((await users.find(1)).name).toBe('Grace');
    expect(await cache.has(4)).toBe(false);
  });

  it('boots while the server is down, and caches once it is up', async () => {
    await server.kill();
    const { users, cache } = await start();
    expect((await users.find(1)).name).toBe('Ada');

    await server.restart();

    await until(async () => (await users.find(1)) && cache.has(1), 20_000);
  });
});

it('sends nothing after a shutdown, which would make Keyv connect again', async () => {
  const data = new Map<string, unknown>();
  const commands: string[] = [];
  let frozen = gate();
  frozen.open();
  const answer = async (name: string, run: () => unknown) => (
    commands.push(name),
    await frozen,
    run()
  );
  const store = {
    get: (key: string) => answer('get', () => data.get(key)),
    set: (key: string, value: unknown) => answer('set', () => data.set(key, value)),
    delete: (key: string) => answer('delete', () => data.delete(key)),
    clear: () => data.clear(),
  };
  const managed = createCache({ stores: [new Keyv({ store })] });
  const { app, manager } = await boot({
    caching: { defaults: { store: cacheManagerStore(managed, { timeout: 50 }) } },
  });
  frozen = gate();
  await expect(manager.getCache('rows').evict(1)).rejects.toMatchObject(UNAVAILABLE);
  await app.close();

  commands.length = 0;
  frozen.open();
  await new Promise(setImmediate);
  expect(commands).toEqual([]);
});
