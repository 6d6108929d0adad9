import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';
import { untilCaching, useRedis, within, WRITES } from './support.js';

describeRedis('a Redis that is out of memory', () => {
  const redis = useRedis();
  const limit = (bytes: number) => redis.server.command('CONFIG', 'SET', 'maxmemory', bytes);

  it('still gives hits, answers misses, and stores again once there is room', async () => {
    const app = await redis.app();
    const { rows, cache, errors } = app;
    await rows.find(1);
    await limit(1);
    expect([await rows.find(2), await rows.find(1), rows.loads]).toEqual(['old', 'old', 2]);
    expect(errors[0]).toMatchObject({ message: expect.stringMatching(/OOM/) });
    await expect(cache.put(3, 'new')).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
    await limit(0);
    await untilCaching(app);
  });

  it.each(WRITES)('loses the old value for everybody by the %s', async (write) => {
    const [writer, reader] = [await redis.app(), await redis.app()];
    await reader.rows.find(1);
    await limit(1);
    await writer.rows[write](1);
    expect(await reader.rows.find(1)).toBe('new');
  });

  it('takes evictions and gives hits amid writes that it refuses', async () => {
    const { rows, cache } = await redis.app();
    await rows.find(1);
    await limit(1);
    let missing = true;
    const misses = [10, 11, 12].map(async (id, lag) => {
      for (let step = 0; step < lag; step++) await cache.has(id);
      while (missing) await rows.find(id);
    });
    try {
      for (let round = 0; round < 50; round++) {
        await cache.evict(2);
        expect(await cache.get(1)).toBe('old');
      }
    } finally {
      missing = false;
      await Promise.all(misses);
    }
  });

  it('runs one load for the concurrent misses of a process', async () => {
    const { rows, errors } = await redis.app();
    await limit(1);
    const door = rows.pauseNextLoad();
    const calls = Promise.all(Array.from({ length: 20 }, () => rows.find(2)));
    await until(() => errors.length >= 20 && rows.loads > 0);
    door.open();
    expect([await calls, rows.loads]).toEqual([Array(20).fill('old'), 1]);
  });

  it.each(WRITES)("does not join a load that another process's %s overlapped", async (write) => {
    const [writer, { rows }] = [await redis.app(), await redis.app()];
    await limit(1);
    const door = rows.pauseNextLoad();
    const first = rows.find(1);
    await until(() => rows.loads === 1);
    await writer.rows[write](1);
    const second = await within(2_000, rows.find(1));
    door.open();
    expect([await first, second]).toEqual(['old', 'new']);
  });
});
