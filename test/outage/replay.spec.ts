import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';
import { CLIENT_NAMES, cutOff, untilCaching, useRedis, WRITES } from './support.js';

describeRedis.each(CLIENT_NAMES)('writes that Redis missed, through %s', (client) => {
  const redis = useRedis();

  /** Rows 1 and 2 are cached, and `app` cannot reach the server. */
  async function start() {
    const other = await redis.app();
    const app = await redis.appBehindProxy({ client, timeout: 200 });
    await Promise.all([other.rows.find(1), other.rows.find(2)]);
    return { app, other, mend: cutOff(app.proxy) };
  }

  it.each(WRITES)('replays the %s before the next read', async (write) => {
    const { app, mend } = await start();
    await app.rows[write](1);
    mend();
    const seen = new Set();
    // With no pause, so that a read is among the first operations after the recovery.
    await until(async () => {
      for (let turn = 0; turn < 200; turn++) {
        seen.add(await app.rows.find(1));
        await new Promise((resolve) => setImmediate(resolve));
      }
      return app.cache.stats().hits > 0;
    });
    expect(seen).toEqual(new Set(['new']));
  });

  it.each(WRITES)('replays the %s as soon as the server is back', async (write) => {
    const { app, other, mend } = await start();
    await app.rows[write](1);
    expect(await other.cache.get(1)).toBe('old');
    mend();
    await until(async () => !(await other.cache.has(1)));
    expect(await other.cache.has(2)).toBe(write !== 'clear');
  });

  it('replays a clear in place of too many evictions', async () => {
    const { app, other, mend } = await start();
    // Until it has noticed, the client keeps commands for its next connection.
    await app.rows.evict(9);
    await Promise.all(Array.from({ length: 5_001 }, (_, id) => app.rows.evict(id + 10)));
    mend();
    await until(async () => !(await other.cache.has(2)));
    expect(app.proxy.links[0].sent).not.toContain('caching:rows:10');
  });

  it('replays at shutdown', async () => {
    const other = await redis.app();
    const app = await redis.appBehindProxy({ client, timeout: '1s' });
    await other.rows.find(1);
    await redis.server.command('ACL', 'SETUSER', 'default', '-@scripting');
    await app.rows.evict(1);
    await redis.server.command('ACL', 'SETUSER', 'default', '+@all');
    await app.app.close();
    expect(await other.cache.has(1)).toBe(false);
  });

  it('finishes an eviction that is under way at shutdown', async () => {
    const other = await redis.app();
    const app = await redis.appBehindProxy({ client });
    await other.rows.find(1);
    const [link] = app.proxy.links;
    link.sent = '';
    redis.server.freeze();
    const eviction = app.rows.evict(1);
    await until(() => link.sent !== '');
    const closing = app.app.close();
    await new Promise((resolve) => setImmediate(resolve));
    redis.server.thaw();
    await Promise.all([eviction, closing]);
    expect([await other.cache.has(1), app.errors]).toEqual([false, []]);
  });

  it('shuts down, and reports it, when the replay fails too', async () => {
    const { app } = await start();
    await app.rows.evict(1);
    app.errors.length = 0;
    await app.app.close();
    expect(app.errors).toMatchObject([{ code: 'STORE_UNAVAILABLE' }]);
  });

  it.each(WRITES)('does not store a load that a missed %s overlapped', async (write) => {
    const app = await redis.appBehindProxy({ client, timeout: 200 });
    const door = app.rows.pauseNextLoad();
    const first = app.rows.find(1);
    await until(() => app.rows.loads === 1);
    const mend = cutOff(app.proxy);
    await app.rows[write](1);
    mend();
    await untilCaching(app);
    door.open();
    expect([await first, await app.rows.find(1)]).toEqual(['old', 'new']);
  });
});
