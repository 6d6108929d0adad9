import { setTimeout as sleep } from 'node:timers/promises';
import { useRedis } from '../outage/support.js';
import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';
import { readsOf } from './support.js';

describeRedis('the memory of a near cache', () => {
  const redis = useRedis();

  it('answers with no read, after a load, a put or a hit in the store', async () => {
    const app = await redis.appBehindProxy({ near: true, ttl: '1h' });
    const other = await redis.app({ ttl: '1h' });
    await other.rows.find(3);
    await app.rows.find(1);
    await app.rows.put(2);
    await app.rows.find(3);
    const reads = readsOf(app);
    expect(reads).toBeGreaterThan(0);
    // Longer than one reading of the journal is trusted.
    for (let round = 0; round < 12; round++) {
      const rows = await Promise.all([1, 2, 3].map((id) => app.rows.find(id)));
      expect(rows).toEqual(['old', 'new', 'old']);
      await sleep(100);
    }
    expect([readsOf(app), app.rows.loads]).toEqual([reads, 1]);
  });

  it('holds no more than maxEntries, while the store holds the rest', async () => {
    const { rows, cache } = await redis.app({ near: true, maxEntries: 5 });
    for (let id = 0; id < 100; id++) await rows.find(id % 50);
    expect([cache.stats().size, rows.loads]).toEqual([5, 50]);
  });

  it('holds no more than maxBytes, and leaves a larger value to the store', async () => {
    const { cache, errors } = await redis.app({ near: true, maxBytes: 5_000 });
    for (let id = 0; id < 20; id++) await cache.put(id, 'x'.repeat(500));
    await cache.put(19, 'y'.repeat(10_000));
    expect(await cache.get(19)).toBe('y'.repeat(10_000));
    expect(cache.stats().bytes).toBeGreaterThan(0);
    expect(cache.stats().bytes).toBeLessThanOrEqual(5_000);
    expect(errors).toEqual([]);
  });

  it('gives each caller its own copy', async () => {
    const [writer, { cache }] = [await redis.app(), await redis.app({ near: true })];
    await writer.cache.getOrLoad(1, () => ['original']);
    for (let round = 0; round < 3; round++) {
      const list = (await cache.get(1)) as string[];
      expect(list).toEqual(['original']);
      list.push('edited');
    }
  });

  it('lets a copy live no longer than its entry', async () => {
    const [writer, { cache }] = [await redis.app(), await redis.app({ near: true })];
    await writer.cache.getOrLoad(1, () => 'value', { ttl: 800 });
    await sleep(300);
    expect(await cache.get(1)).toBe('value');
    await until(async () => !(await writer.cache.has(1)));
    await sleep(100);
    expect(await cache.get(1)).toBeUndefined();
  });

  it('keeps an entry from going idle in the store', async () => {
    const app = await redis.appBehindProxy({ near: true, idle: 800 });
    const other = await redis.app({ idle: 800 });
    let calls = 0;
    for (const end = performance.now() + 1_700; performance.now() < end; calls += 5) {
      for (let call = 0; call < 5; call++) await app.rows.find(1);
      await sleep(10);
    }
    expect([app.rows.loads, await other.cache.has(1)]).toEqual([1, true]);
    expect(readsOf(app)).toBeLessThan(calls / 2);
    await until(async () => !(await other.cache.has(1)));
    expect(await app.cache.has(1)).toBe(false);
  });
});
