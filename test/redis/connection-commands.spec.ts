import { inspect } from 'node:util';
import { jest } from '@jest/globals';
import { redisStore } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { startProxy } from '../support/servers/proxy.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { factory, SINGLE } from './clients.js';
import { connectionsTo, keysOf, PATIENT } from './clients.support.js';

type Connection = Required<ReturnType<ReturnType<typeof redisStore>['open']>>;

const put = (key: string, value: string | null, expected?: string | null, ttl = Infinity) => ({
  key,
  value: value === null ? null : Buffer.from(value),
  expected: typeof expected === 'string' ? Buffer.from(expected) : expected,
  ttl,
});
const range = (from: number, length: number) => Array.from({ length }, (_, i) => from + i);

describeRedis("the Redis store's operations", () => {
  let server: RedisServer;
  let redis: Connection;
  const opened: Connection[] = [];

  async function open(kind = SINGLE[2], port = server.port) {
    const store = redisStore(factory(kind, port));
    const connection = store.open({ failed: () => undefined }) as Connection;
    opened.push(connection);
    await connection.connect();
    return connection;
  }

  beforeEach(async () => {
    server = await startRedis();
    redis = await open();
  });
  afterEach(async () => {
    for (const connection of opened.splice(0)) await connection.close();
    await server.stop();
  });

  it('applies the swaps of a batch in order, comparing 16 bytes', async () => {
    const head = 'x'.repeat(16);
    const swaps = [
      put('a', `${head}1`, null),
      put('a', 'lost', null),
      put('a', 'won', `${head}2`, 60_000),
      put('b', 'gone'),
      put('b', null, 'gone'),
    ];
    expect(await redis.swap(swaps)).toEqual([true, false, true, true, true]);
    expect(await redis.get(['a', 'b'])).toEqual([Buffer.from('won'), undefined]);
    expect(await server.command('PTTL', 'a')).toBeGreaterThan(50_000);
  });

  it('deletes and keeps its journal on a full server, and adds no value', async () => {
    await redis.swap([put('a', 'old'), put('b', 'old'), put('c', 'old')]);
    await server.command('CONFIG', 'SET', 'maxmemory', 1);
    const mixed = [put('a', null), put('new', 'x'), put('b', null)];
    await expect(redis.swap(mixed)).rejects.toThrow(/OOM/);
    expect(await keysOf([server])).toEqual([['c']]);
    expect(await redis.swap([put('c', null, 'old')])).toEqual([true]);

    const exchange = { read: [7], write: [7] };
    expect(await redis.journal('j', [exchange, exchange])).toMatchObject([
      { count: 0, stamps: [0] },
      { count: 1, stamps: [1] },
    ]);
  });

  it('gives a page for each SCAN, so that many foreign keys cannot add up to a timeout', async () => {
    await server.command('EVAL', "for i = 1, 5000 do redis.call('SET', i, '') end", 0);
    await redis.swap([put('own', 'x')]);
    const pages: string[][] = [];
    for await (const page of redis.scan('own')) pages.push(page);

    expect(pages.flat()).toEqual(['own']);
    expect(await server.command('INFO', 'commandstats')).toContain(`scan:calls=${pages.length},`);
  });

  it('says that a swap held when it arrives a second time', async () => {
    await redis.swap([put('a', 'lease')]);
    const swaps = [put('a', 'value', 'lease'), put('b', 'first', null)];
    expect(await redis.swap(swaps)).toEqual([true, true]);
    expect(await redis.swap(swaps)).toEqual([true, true]);

    await redis.swap([put('a', null), put('b', 'later')]);
    expect(await redis.swap(swaps)).toEqual([false, false]);
    expect(await redis.swap([put('a', null, 'value')])).toEqual([false]);
  });

  it('keeps an entry and its tag when a full server refuses to restart the idle time', async () => {
    let now = Date.now();
    const store = redisStore(factory(SINGLE[2], server.port), PATIENT);
    const { app, manager } = await boot({
      caching: { defaults: { store, idle: '1h' }, clock: { now: () => now } },
    });
    const cache = manager.getCache('users');
    await cache.put(1, 'kept', { tags: ['t'] });
    await server.command('CONFIG', 'SET', 'maxmemory', 1);
    now += 30 * 60_000;

    expect([await cache.get(1), await cache.get(1)]).toEqual(['kept', 'kept']);
    expect(await server.command('INFO', 'errorstats')).toMatch(/OOM/);
    await app.close();
  });

  it('shows no password when a command fails with the error of a login', async () => {
    const client = factory(SINGLE[3], server.port)();
    const connection = await open({ name: 'ioredis', make: () => client });
    const command = { name: 'auth', args: ['secret'] };
    client.sendCommand = () => Promise.reject(Object.assign(new Error('WRONGPASS'), { command }));

    const outcomes = await Promise.allSettled([
      connection.get(['a']),
      connection.now(),
      connection.scan('a')[Symbol.asyncIterator]().next(),
      connection.swap([put('a', 'x')]),
    ]);

    expect(outcomes).toMatchObject(Array(4).fill({ reason: { message: 'WRONGPASS' } }));
    expect(inspect(outcomes, { depth: null })).not.toContain('secret');
  });

  it('keeps the newest stamps exactly, and bounds the journal', async () => {
    const writes = range(1, 5_000).map((subject) => ({ read: [], write: [subject] }));
    await redis.journal('j', writes);
    const [reply] = await redis.journal('j', [{ read: [1, ...range(2_953, 2_048)], write: [] }]);
    expect(reply).toMatchObject({ count: 5_000, stamps: range(2_952, 2_049) });

    await redis.journal('j', [{ read: [], write: range(2 ** 32 - 20_000, 20_000) }]);
    expect(await server.command('HLEN', 'j')).toBeLessThan(4_100);
    const [after] = await redis.journal('j', [{ read: [2 ** 32 - 1], write: [] }]);
    expect(after).toEqual({ journal: reply.journal, count: 5_001, stamps: [5_001] });

    await server.command('DEL', 'j');
    const [fresh] = await redis.journal('j', [{ read: [], write: [] }]);
    expect(fresh.journal).not.toBe(reply.journal);
  });

  it('does without TIME when an ACL denies it', async () => {
    await server.command('ACL', 'SETUSER', 'default', '-time');
    expect(Math.abs((await redis.now()) - Date.now())).toBeLessThan(1_000);
    expect(await redis.journal('j', [{ read: [], write: [] }])).toMatchObject([{ count: 0 }]);
  });

  it.each(SINGLE)('ends every subscription of $name when its link drops', async (kind) => {
    await redis.close();
    const proxy = await startProxy(server.port);
    try {
      const { broadcast } = await open(kind, proxy.port);
      const [replaced, received, lost] = [jest.fn(), jest.fn(), jest.fn()];
      await broadcast.subscribe('a', replaced, replaced);
      const cut = () => proxy.cut((link) => /subscribe/i.test(link.sent));
      for (const end of [cut, () => broadcast.reset()]) {
        await Promise.all(['a', 'b'].map((name) => broadcast.subscribe(name, received, lost)));
        await broadcast.publish('a', 'hello');
        await until(() => received.mock.calls.length > 0);
        end();
        await until(async () => lost.mock.calls.length && (await connectionsTo(server)) === 1);
        expect([received.mock.calls, lost.mock.calls]).toEqual([[['hello']], [[], []]]);
        for (const mock of [received, lost]) mock.mockClear();
      }
      expect(replaced).not.toHaveBeenCalled();
    } finally {
      await proxy.stop();
    }
  });

  it.each(SINGLE)('queues nothing in $name while it is offline', async (kind) => {
    const connection = await open(kind);
    await server.kill();
    await until(() =>
      Promise.race([connection.now().catch((e) => /not connected/.test(e.message)), tick()]),
    );
    await expect(connection.swap([put('late', 'x')])).rejects.toThrow(/not connected/);
    await server.restart();
    await until(() => connection.now());
    expect(await keysOf([server])).toEqual([[]]);
  });
});

function tick() {
  return new Promise((resolve) => setImmediate(resolve, false));
}
