import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';
import { CLIENT_NAMES, cutOff, untilCaching, useRedis, within, WRITES } from './support.js';

const UNAVAILABLE = { code: 'STORE_UNAVAILABLE' };

// Jest fails a test during which a rejection goes unhandled, or an error event unheard.
describeRedis.each(CLIENT_NAMES)('a failing Redis, through %s', (client) => {
  const redis = useRedis();
  const OUTAGES = {
    stopped: { begin: () => redis.server.kill(), end: () => redis.server.restart() },
    frozen: { begin: async () => redis.server.freeze(), end: async () => redis.server.thaw() },
  };

  describe.each(['stopped', 'frozen'] as const)('that is %s', (name) => {
    const { begin, end } = OUTAGES[name];

    it('fails no decorated call, is reported, and caches again unaided', async () => {
      const app = await redis.app({ client, timeout: 200 });
      const { rows, errors, logs } = app;
      await rows.find(1);
      await begin();
      for (const write of WRITES) {
        await rows[write](1, write);
        expect(await rows.find(1)).toBe(write);
      }
      expect(new Set(errors.map(({ code }) => code))).toEqual(new Set([UNAVAILABLE.code]));
      expect(logs.filter(({ level }) => level === 'warn').length).toBeLessThanOrEqual(3);
      expect(logs).toContainEqual({ level: 'warn', message: expect.stringMatching(/failed/) });

      await end();
      await untilCaching(app);
      rows.loads = 0;
      expect([await rows.find(1), await rows.find(1), rows.loads]).toEqual(['clear', 'clear', 1]);
    });

    it('makes direct writes reject, and direct reads miss', async () => {
      const { cache, manager } = await redis.app({ client, timeout: 200 });
      await cache.put(1, 'old');
      await begin();
      await expect(cache.put(1, 'new')).rejects.toMatchObject(UNAVAILABLE);
      await expect(cache.putIfAbsent(2, 'new')).rejects.toMatchObject(UNAVAILABLE);
      await expect(cache.evict(1)).rejects.toMatchObject(UNAVAILABLE);
      await expect(cache.evictTags('first')).rejects.toMatchObject(UNAVAILABLE);
      await expect(cache.clear()).rejects.toMatchObject(UNAVAILABLE);
      await expect(manager.clearAll()).rejects.toMatchObject(UNAVAILABLE);
      expect([await cache.get(1), await cache.has(1)]).toEqual([undefined, false]);
      expect(await cache.getOrLoad(1, () => 'loaded')).toBe('loaded');
    });

    it('does not stop the boot, and is used once it is there', async () => {
      await begin();
      const app = await redis.app({ client, timeout: 200 });
      expect(await app.rows.find(1)).toBe('old');
      await end();
      await untilCaching(app);
    });

    it('still runs one load for concurrent misses', async () => {
      const { rows, errors } = await redis.app({ client, timeout: 200 });
      await begin();
      const door = rows.pauseNextLoad();
      const calls = Promise.all(Array.from({ length: 50 }, () => rows.find(1)));
      await until(() => errors.length >= 50 && rows.loads > 0);
      door.open();
      expect(await calls).toEqual(Array(50).fill('old'));
      expect(rows.loads).toBe(1);
    });
  });

  it.each(WRITES)('does not join a load that a failed %s overlapped', async (write) => {
    const { rows } = await redis.app({ client, timeout: 200 });
    await redis.server.kill();
    const door = rows.pauseNextLoad();
    const first = rows.find(1);
    await until(() => rows.loads === 1);
    await rows[write](1);
    expect(await within(3_000, rows.find(1))).toBe('new');
    door.open();
    expect(await first).toBe('old');
  });

  it('answers when the socket drops in the middle of a reply', async () => {
    const app = await redis.appBehindProxy({ client });
    await app.rows.put(1, 'long '.repeat(1_000));
    app.proxy.cutMidReply();
    expect(await app.rows.find(1)).toBe('long '.repeat(1_000));
    await untilCaching(app);
    expect(await app.cache.get(1)).toBe('long '.repeat(1_000));
  });

  it.each(['find', 'put', 'evict'] as const)(
    'sends nothing more for the %s whose first operation timed out',
    async (method) => {
      const { rows, proxy } = await redis.appBehindProxy({ client, timeout: 200 });
      const [link] = proxy.links;
      link.sent = '';
      proxy.silence();
      await rows[method](2);
      await rows.find(3);
      expect(link.sent.match(/mget|evalsha/gi)).toHaveLength(1);
    },
  );

  it('holds a burst of calls for one timeout, and sends few of them', async () => {
    const { cache, proxy } = await redis.appBehindProxy({ client, timeout: 200 });
    proxy.silence();
    const reads = Array.from({ length: 10_000 }, (_, id) => cache.get(id));
    expect(new Set(await Promise.all(reads))).toEqual(new Set([undefined]));
    expect(proxy.links[0].sent.match(/mget\s+\S+\s+\S+:\d/gi)?.length).toBeLessThanOrEqual(8);
  });

  it('warns of an operation that is slow, and uses its answer', async () => {
    const { rows, logs, errors } = await redis.app({ client, timeout: '2s' });
    await rows.find(2);
    await redis.server.command('CLIENT', 'PAUSE', 1_100);
    expect([await rows.find(2), rows.loads, errors]).toEqual(['old', 1, []]);
    expect(logs).toContainEqual({ level: 'warn', message: expect.stringMatching(/is slow/) });
  });

  describe('leaves no lease for later calls to wait for', () => {
    it.each(['open', 'fail'] as const)('when a load ends in an outage (%s)', async (ending) => {
      const app = await redis.appBehindProxy({ client, timeout: 200, loadWait: '1m' });
      const other = await redis.app({ loadWait: '1m' });
      const door = app.rows.pauseNextLoad();
      const call = app.rows.find(2).catch(() => undefined);
      await until(() => app.rows.loads === 1);
      const mend = cutOff(app.proxy);
      await app.cache.has(2);
      door[ending](undefined);
      await call;
      mend();
      expect(await within(3_000, other.rows.find(2))).toBe('old');
    });

    it('when a claim is carried out after it timed out', async () => {
      const app = await redis.app({ client, timeout: 200, loadWait: '1m' });
      await app.rows.find(3);
      await redis.server.command('CLIENT', 'PAUSE', 20_000, 'WRITE');
      expect(await app.rows.find(2)).toBe('old');
      await redis.server.command('CLIENT', 'UNPAUSE');
      await untilCaching(app);
      expect(await within(3_000, app.rows.find(2))).toBe('old');
    });
  });
});
