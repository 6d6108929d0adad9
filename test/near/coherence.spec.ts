import { setTimeout as sleep } from 'node:timers/promises';
import { CLIENT_NAMES, cutOff, useRedis, WRITES } from '../outage/support.js';
import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';
import { isSubscriber, readsOf, untilNear } from './support.js';

describeRedis('a near cache', () => {
  const redis = useRedis();

  describe.each([true, false])('and a writer with near: %s', (near) => {
    it.each(WRITES)('drops by message only what the %s outdated', async (write) => {
      const app = await redis.appBehindProxy({ near: true });
      const writer = await redis.app({ near });
      await untilNear(app, 1, 'old');
      await untilNear(app, 2, 'old');
      await writer.rows.find(1);

      await writer.rows[write](1);
      expect(await writer.rows.find(1)).toBe('new');
      await until(() => app.cache.stats().size === (write === 'clear' ? 0 : 1));
      const reads = readsOf(app);
      expect(await app.rows.find(2)).toBe('old');
      expect(readsOf(app) > reads).toBe(write === 'clear');
      expect(await app.rows.find(1)).toBe('new');
    });
  });

  it.each(WRITES)('drops its own copy by the %s that fails', async (write) => {
    const app = await redis.appBehindProxy({ near: true, timeout: 200 });
    await untilNear(app, 1, 'old');
    app.proxy.silence();
    await app.rows[write](1);
    expect(await app.rows.find(1)).toBe('new');
  });

  it('hears of a putIfAbsent in place of an entry that the server has lost', async () => {
    const app = await redis.appBehindProxy({ near: true });
    const writer = await redis.app();
    await untilNear(app, 2, 'old');
    await redis.server.command('DEL', 'caching:rows:2');
    expect(await writer.cache.putIfAbsent(2, 'new')).toBe(true);
    await until(async () => (await app.cache.get(2)) === 'new');
  });

  it('ignores a message that is not a notice', async () => {
    const app = await redis.appBehindProxy({ near: true });
    for (const message of ['', 'null', '[]', '[1,2,3,4,5]', '{']) {
      expect(await redis.server.command('PUBLISH', 'caching:rows', message)).toBe(1);
    }
    await untilNear(app, 1, 'old');
    expect(app.errors).toEqual([]);
  });

  describe.each(CLIENT_NAMES)('through %s', (client) => {
    it.each([
      ['loses its messages', 'swallowReplies'],
      ['is killed', 'cut'],
    ] as const)('is current in a second if its subscriber %s, and recovers', async (_, fault) => {
      const app = await redis.appBehindProxy({ client, near: true, timeout: 500 });
      const writer = await redis.app();
      await untilNear(app, 1, 'old');
      app.proxy[fault](isSubscriber);
      await writer.rows.evict(1);
      await sleep(1_000);
      expect(await app.rows.find(1)).toBe('new');

      await untilNear(app, 1, 'new');
      await untilNear(app, 2, 'old');
      await writer.rows.evict(1, 'newer');
      await untilNear(app, 1, 'newer');
      expect(app.proxy.links).toHaveLength(2);
    });

    it('starts without the server, and uses memory once it is there', async () => {
      await redis.server.kill();
      const app = await redis.appBehindProxy({ client, near: true, timeout: 500 });
      expect(await app.rows.find(1)).toBe('old');
      await redis.server.restart();
      await untilNear(app, 1, 'old');
    });
  });

  it('is current in a second if all its links are silent, however long its timeout', async () => {
    const app = await redis.appBehindProxy({ near: true, timeout: '2s' });
    const writer = await redis.app();
    await untilNear(app, 1, 'old');
    app.proxy.silence();
    await writer.rows.evict(1);
    await sleep(1_000);
    expect(await app.rows.find(1)).toBe('new');
    app.proxy.cut();
    await untilNear(app, 1, 'new');
  });

  it('is current in a second if the writer may not publish', async () => {
    const app = await redis.appBehindProxy({ near: true });
    const writer = await redis.app();
    await untilNear(app, 1, 'old');
    await redis.server.command('ACL', 'SETUSER', 'default', '-publish');
    await writer.rows.tag(1);
    await sleep(1_000);
    expect([await app.rows.find(1), writer.errors]).toEqual(['new', []]);
  });

  it('forgets what was evicted while it was cut off', async () => {
    const app = await redis.appBehindProxy({ near: true, timeout: 500 });
    const writer = await redis.app();
    await untilNear(app, 1, 'old');
    const mend = cutOff(app.proxy);
    await writer.rows.evict(1);
    mend();
    await untilNear(app, 2, 'old');
    await sleep(1_000);
    expect(await app.rows.find(1)).toBe('new');
  });

  it('forgets what the server has lost', async () => {
    const app = await redis.appBehindProxy({ near: true });
    await untilNear(app, 1, 'old');
    await redis.server.command('FLUSHALL');
    await sleep(1_000);
    expect(await app.cache.has(1)).toBe(false);
  });
});
