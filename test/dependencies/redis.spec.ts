import { type CacheOptions, redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { range } from '../protocol/stores.js';
import { eventually } from '../support/each-store.js';
import { until } from '../support/servers/process.js';
import { isSubscriber } from '../near/support.js';
import { startProxy, type TcpProxy } from '../support/servers/proxy.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { Source, start } from './support.js';

describeRedis('dependencies on Redis', () => {
  let server: RedisServer;
  let proxy: TcpProxy;
  beforeAll(async () => void (server = await startRedis()));
  beforeEach(async () => {
    await server.command('FLUSHALL');
    proxy = await startProxy(server.port);
  });
  afterEach(() => proxy.stop());
  afterAll(() => server.stop());

  const app = (
    url: string,
    defaults: CacheOptions = {},
    source?: Source,
    inner: CacheOptions = {},
  ) => {
    const store = redisStore(() => createClient({ url }), { timeout: '5s' });
    const caching = {
      defaults: { store, ttl: '1h', track: true, ...defaults },
      caches: { inner },
      createUnknownCaches: true,
    };
    return start(caching, [], source);
  };
  async function tripsOf(call: () => Promise<unknown>) {
    Object.assign(proxy, { delay: 25, roundTrips: 0 });
    await call();
    proxy.delay = 0;
    return proxy.roundTrips;
  }

  it('takes one round trip for a hit or an invalidation, and two over 100 inner entries', async () => {
    const { manager, nested, source } = await app(proxy.url);
    const cache = manager.getCache('pages');
    const load = (key: string, body: () => unknown) =>
      cache.getOrLoad(key, async () => source.ran(key, await body()));
    const named = () => load('named', () => manager.track(['a', 'b', 'c']));
    const wide = () => load('wide', () => Promise.all(range(100).map((id) => nested.inner(id))));
    for (const [call, trips] of [
      [named, 1],
      [() => nested.outer(1), 1],
      [wide, 2],
    ] as const) {
      await call();
      const runs = source.runs.length;
      expect([await tripsOf(call), source.runs.length]).toEqual([trips, runs]);
    }
    expect(await tripsOf(() => manager.invalidate(['a', 'row:1']))).toBe(1);
  });

  it('leaves no marker that does not expire', async () => {
    const { manager, nested } = await app(server.url, { ttl: Infinity });
    await manager.invalidate(range(100));
    expect(await server.command('KEYS', 'caching:{names}#tag:*')).toEqual([]);
    await nested.inner(1);
    await manager.getCache('brief').put(1, 1, { dependsOn: 'brief', ttl: 200 });
    expect(await server.command('PTTL', 'caching:{names}#tag:row:1')).toBeGreaterThan(0);
    await until(async () => (await server.command('EXISTS', 'caching:{names}#tag:brief')) === 0);
  });

  it('keeps a slow load through ten journals of other names', async () => {
    const { manager, nested, source } = await app(server.url);
    const other = await app(server.url);
    const held = source.hold('inner');
    const call = nested.inner(1);
    await until(async () => (await server.command('EXISTS', 'caching:{names}#tag:row:1')) === 1);
    await other.manager.invalidate(range(41_000));
    held.release();
    await call;
    expect(manager.getCache('inner').stats()).toMatchObject({ puts: 1, dropped: 0 });
  });

  it('replays an invalidation that it missed', async () => {
    const { manager, nested, source } = await app(proxy.url);
    const other = await app(server.url, {}, source);
    await nested.outer(1);
    proxy.refusing = true;
    proxy.cut();
    source.values.set(1, 'new');
    await expect(manager.invalidate('row:1')).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
    expect([await nested.outer(1), await other.nested.outer(1)]).toEqual(['new', 'old']);
    proxy.refusing = false;
    await eventually(async () => expect(await other.nested.outer(1)).toBe('new'));
  });

  it('puts no lagging near copy into an outer entry', async () => {
    const { manager, nested, source } = await app(proxy.url, {}, undefined, {
      near: true,
      track: false,
    });
    const writer = await app(server.url, {}, source);
    await writer.nested.put(1, 'old');
    await until(async () => (await nested.inner(1), manager.getCache('inner').stats().size === 1));
    proxy.silence(isSubscriber);
    await writer.nested.put(1, 'new');
    expect([await nested.inner(1), await nested.outer(1)]).toEqual(['old', 'new']);
  });

  it('keeps an entry over an inner one that is in use and idles', async () => {
    const { nested, source } = await app(server.url, {}, undefined, { idle: '1600ms' });
    await nested.outer(1);
    const bytes = () => server.command('GETRANGE', 'caching:inner:1', 0, 15);
    const before = await bytes();
    await until(async () => (await nested.inner(1), (await bytes()) !== before));
    await nested.outer(1);
    expect(source.count('outer')).toBe(1);
  });
});
