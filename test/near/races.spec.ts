import { setTimeout as sleep } from 'node:timers/promises';
import { type CacheStore, redisStore } from 'nestjs-caching';
import { CLIENTS, useRedis, WRITES } from '../outage/support.js';
import { boot, gate, type Gate } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';
import { untilNear } from './support.js';

describeRedis('a near cache in a race', () => {
  const redis = useRedis();

  /** An app that can hold back the reply to its next read, or the sending of its next swap. */
  async function startHesitant(near: boolean, timeout = '2s') {
    const inner = redisStore(() => CLIENTS['node-redis'](redis.server.port), { timeout });
    const holds: Partial<Record<'get' | 'swap', { reached: Gate; door: Gate }>> = {};
    const pass = async (operation: 'get' | 'swap') => {
      const hold = holds[operation];
      delete holds[operation];
      hold?.reached.open();
      await hold?.door;
    };
    const store: CacheStore = {
      ...inner,
      open(events) {
        const connection = inner.open(events);
        const [get, swap] = [connection.get.bind(connection), connection.swap.bind(connection)];
        connection.get = (keys) => get(keys).finally(() => pass('get'));
        connection.swap = (swaps) => pass('swap').then(() => swap(swaps));
        return connection;
      },
    };
    const { manager } = await boot({
      caching: { defaults: { store, near }, caches: { rows: {} } },
    });
    return {
      cache: manager.getCache('rows'),
      hold: (operation: 'get' | 'swap') => (holds[operation] = { reached: gate(), door: gate() }),
    };
  }

  it.each(['put', 'evict', 'clear'] as const)(
    'does not keep a read whose reply came after the message of the %s',
    async (write) => {
      const { cache, hold } = await startHesitant(true);
      const writer = await redis.app();
      await writer.rows.find(2);
      await cache.getOrLoad('witness', () => 'value');
      const { reached, door } = hold('get');
      const read = cache.get(2);
      await reached;
      await writer.rows[write](2);
      // Messages come in order.
      await writer.cache.evict('witness');
      await until(() => cache.stats().size === 0);
      door.open();
      expect(await read).toBe('old');
      expect(await cache.get(2)).toBe(write === 'put' ? 'new' : undefined);
    },
  );

  it('does not keep a read that its own eviction overlapped', async () => {
    const { cache, hold } = await startHesitant(true);
    await (await redis.app()).rows.find(2);
    const { reached, door } = hold('get');
    const read = cache.get(2);
    await reached;
    await cache.evict(2);
    door.open();
    expect([await read, await cache.get(2)]).toEqual(['old', undefined]);
  });

  it.each(WRITES)('does not keep a load that the %s elsewhere overlapped', async (write) => {
    const [{ rows, cache }, writer] = [await redis.app({ near: true }), await redis.app()];
    await rows.find(2);
    const door = rows.pauseNextLoad();
    const first = rows.find(1);
    await until(() => rows.loads === 2);
    await writer.rows[write](1);
    await writer.cache.evict(2);
    await until(() => cache.stats().size === 0);
    door.open();
    expect([await first, await rows.find(1)]).toEqual(['old', 'new']);
  });

  it('is current in a second after a write that began before it listened, and lost its message', async () => {
    const writer = await startHesitant(false);
    await writer.cache.put(2, 'old');
    await redis.server.command('ACL', 'SETUSER', 'default', '-publish');
    const { reached, door } = writer.hold('swap');
    const eviction = writer.cache.evict(2);
    await reached;
    const app = await redis.appBehindProxy({ near: true, timeout: '2s' });
    await untilNear(app, 2, 'old');
    door.open();
    await eviction;
    await sleep(1_000);
    expect(await app.cache.has(2)).toBe(false);
  });

  it('is current in a second after a write that lost its message, however long it took', async () => {
    const writer = await startHesitant(false, '1m');
    await writer.cache.put(2, 'old');
    const app = await redis.appBehindProxy({ near: true, timeout: 500 });
    await redis.server.command('ACL', 'SETUSER', 'default', '-publish');
    const { reached, door } = writer.hold('swap');
    const eviction = writer.cache.evict(2);
    await reached;
    // Long enough to find the gap, start again, and trust memory with the value that is still there.
    await sleep(2_500);
    await untilNear(app, 2, 'old');
    door.open();
    await eviction;
    await sleep(1_000);
    expect(await app.cache.has(2)).toBe(false);
  });
});
