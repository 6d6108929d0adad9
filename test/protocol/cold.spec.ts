import { type App, CLIENT_NAMES, cutOff, useRedis, within, WRITES } from '../outage/support.js';
import { until } from '../support/servers/process.js';
import type { TcpProxy } from '../support/servers/proxy.js';
import { describeRedis } from '../support/servers/redis.js';
import { range } from './stores.js';

let lastId = 100;
/** Misses until the cache takes itself to be cold. */
async function chill({ rows }: Pick<App, 'rows'>) {
  for (let misses = 0; misses < 16; misses++) await rows.find(++lastId);
  rows.loads = 0;
}

async function tripsOf(proxy: TcpProxy, call: () => Promise<unknown>) {
  Object.assign(proxy, { delay: 25, roundTrips: 0 });
  await call();
  proxy.delay = 0;
  return proxy.roundTrips;
}

describeRedis.each(CLIENT_NAMES)('a cold cache with %s', (client) => {
  const world = useRedis();
  const options = { client, ttl: '1h', loadWait: '1m' };
  async function cold(more = {}) {
    const app = await world.appBehindProxy({ ...options, ...more });
    await chill(app);
    return app;
  }

  it.each([{}, { near: true }, { version: '2' }, { loadWait: Infinity }])(
    'sends two commands for a miss, with %j',
    async (more) => {
      const { rows, cache, proxy } = await cold(more);
      // Not counted in round trips, since the heartbeat of `near` speaks at any time.
      const scripts = () => proxy.links[0].sent.match(/evalsha/gi)?.length ?? 0;
      const reads = () => proxy.links[0].sent.match(/\nmget/gi)?.length ?? 0;
      const before = [scripts(), reads()];
      await rows.find(2);
      await cache.getOrLoad(['a', '3'], () => 'loaded');
      expect([scripts() - before[0], reads() - before[1]]).toEqual([4, 0]);
      expect([await cache.get(2), await cache.get(['a', '3'])]).toEqual(['old', 'loaded']);
    },
  );

  it('takes one for a hit, and goes back to plain reads', async () => {
    const { rows, proxy } = await cold();
    expect(await tripsOf(proxy, () => rows.find(2))).toBe(2);
    expect(await tripsOf(proxy, () => rows.find(2))).toBe(1);
    for (let hits = 0; hits < 32; hits++) await rows.find(2);
    expect([await tripsOf(proxy, () => rows.find(3)), rows.loads]).toEqual([3, 2]);
  });

  it('shares one load among the callers of all processes', async () => {
    const apps = [await cold(), await cold()];
    const doors = apps.map(({ rows }) => rows.pauseNextLoad());
    const calls = apps.flatMap(({ rows }) => range(100).map(() => rows.find(2)));
    await until(async () => apps.every(({ cache }) => cache.stats().misses === 116));
    for (const door of doors) door.open();
    expect(new Set(await Promise.all(calls))).toEqual(new Set(['old']));
    expect(apps[0].rows.loads + apps[1].rows.loads).toBe(1);
  });

  it.each(WRITES.filter((write) => write !== 'tag'))(
    'stores no load that a %s has overlapped, and lets no later caller join it',
    async (write) => {
      const [{ rows }, other] = [await cold(), await world.app(options)];
      const door = rows.pauseNextLoad();
      const slow = rows.find(2);
      await until(async () => rows.loads === 1);
      await other.rows[write](2);
      expect(await rows.find(2)).toBe('new');
      door.open();
      expect([await slow, await rows.find(2), await other.rows.find(2)]).toEqual([
        'old',
        'new',
        'new',
      ]);
    },
  );

  it('stores the first miss after a clear that it has not heard of', async () => {
    const [{ rows }, other] = [await cold(), await world.app(options)];
    await other.cache.clear();
    await other.rows.find(3);
    await rows.find(2);
    expect(await other.cache.get(2)).toBe('old');
  });

  it('loads over bytes that are no record, and over a key of another type', async () => {
    const { rows, cache } = await cold();
    await world.server.command('SET', 'caching:rows:2', 'foreign');
    await world.server.command('HSET', 'caching:rows:3', 'a', 'b');
    await Promise.all([rows.find(2), rows.find(3)]);
    expect([await cache.get(2), await cache.get(3)]).toEqual(['old', 'old']);
  });

  it('goes back to plain reads when scripts are refused', async () => {
    const { rows, cache } = await cold();
    await world.server.command('ACL', 'SETUSER', 'default', '-@scripting');
    for (let calls = 0; calls < 10; calls++) await rows.find(lastId);
    expect([rows.loads, cache.stats()]).toMatchObject([0, { hits: 9, errors: 1 }]);
  });

  it('leaves no lease behind when it shuts down during a lookup', async () => {
    const [{ app, rows, proxy }, other] = [await cold(), await world.app(options)];
    proxy.delay = 500;
    const door = rows.pauseNextLoad();
    const call = rows.find(2);
    await until(async () => (await world.server.command('EXISTS', 'caching:rows:2')) === 1);
    await app.close();
    expect(await within(10_000, other.rows.find(2))).toBe('old');
    door.open();
    expect(await call).toBe('old');
  });

  it('gives hits while the server is full', async () => {
    const { rows } = await cold();
    await world.server.command('CONFIG', 'SET', 'maxmemory', '1');
    expect([await rows.find(lastId), rows.loads]).toEqual(['old', 0]);
    expect([await rows.find(2), rows.loads]).toEqual(['old', 1]);
  });

  it.each([false, true])(
    'leaves nobody waiting for a lease whose reply was lost, with an outage: %s',
    async (isOutage) => {
      const [{ rows, proxy }, other] = [await cold({ timeout: '1s' }), await world.app(options)];
      proxy.swallowReplies();
      const call = rows.find(2);
      await until(async () => (await world.server.command('EXISTS', 'caching:rows:2')) === 1);
      const reopen = cutOff(proxy);
      if (isOutage) await call;
      reopen();
      expect(await within(10_000, Promise.all([call, other.rows.find(2)]))).toEqual(['old', 'old']);
    },
  );

  it('does not wait for its own lease when the claim comes late', async () => {
    const { rows, cache } = await cold({ staleIfError: '1h', retryAfter: '1h' });
    await cache.put(2, 'stand-in', { ttl: 1 });
    await until(async () => !(await cache.has(2)));
    expect(await cache.getOrLoad(2, () => Promise.reject(new Error('down')))).toBe('stand-in');
    await cache.evict(2);
    await chill({ rows });
    // It first looks for the stand-in, which is gone.
    expect(await within(10_000, rows.find(2))).toBe('old');
    expect(await cache.get(2)).toBe('old');
  });
});
