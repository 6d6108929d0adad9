import { cutOff, useRedis } from '../outage/support.js';
import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';

describeRedis('evictions that a store missed', () => {
  const redis = useRedis();

  it.each([
    [5_000, 'one by one', true],
    [5_001, 'as a clear', false],
  ])('%i are replayed %s', async (length, _, survives) => {
    const other = await redis.app();
    const app = await redis.appBehindProxy({ timeout: '2s' });
    for (const key of ['key0', 'bystander']) await app.cache.put(key, 'old');
    const mend = cutOff(app.proxy);
    await Promise.allSettled(Array.from({ length }, (_, id) => app.cache.evict(`key${id}`)));
    mend();
    await until(async () => !(await other.cache.has('key0')));
    expect(await other.cache.has('bystander')).toBe(survives);
  });
});
