import { jest } from '@jest/globals';
import { redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { LogCheckpoint } from '../../lib/backends/write-log.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { checkInterleavings } from './interleavings.js';

describeRedis('random interleavings on Redis', () => {
  let server: RedisServer;
  let client: ReturnType<typeof createClient>;

  beforeAll(async () => {
    server = await startRedis();
    client = createClient({ url: server.url });
    await client.connect();
  });
  afterEach(() => jest.restoreAllMocks());
  afterAll(async () => {
    client.destroy();
    await server.stop();
  });

  /** Steps are a few round trips apart, so that they also land in the middle of operations. */
  function check(near: boolean, runs: number, more = {}, isCold = false) {
    let step = 0;
    const settle = async () => {
      for (let trips = [1, 8, 2, 4, 8][step++ % 5]; trips > 0; trips--) await client.ping();
    };
    const store = redisStore(client, { timeout: '5s' });
    return checkInterleavings(() => ({ store, near, ...more }), runs, settle, isCold);
  }

  it.each([false, true])('never give an outdated row, with near: %s', async (near) => {
    const { hits, puts } = await check(near, 150);
    expect(Math.min(hits, puts)).toBeGreaterThan(50);
  });

  it.each([false, true])(
    'never give an outdated row in a cold cache, with near: %s',
    async (near) => {
      const { hits } = await check(near, 100, {}, true);
      expect(hits).toBeGreaterThan(30);
    },
  );

  it('never give an outdated row, with reloads and stand-ins', async () => {
    const { hits, loads, misses } = await check(true, 100, {
      refreshAfter: '10s',
      staleIfError: '1h',
    });
    expect(Math.min(hits, loads, misses)).toBeGreaterThan(50);
  });

  it('fail once the write log is no longer checked', async () => {
    jest.spyOn(LogCheckpoint.prototype, 'limitOf').mockReturnValue(Number.MAX_SAFE_INTEGER);
    await expect(check(false, 150)).rejects.toThrow('Property failed');
  });
});
