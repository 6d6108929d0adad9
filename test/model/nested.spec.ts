import { setImmediate as turn } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { LocalDependencies } from '../../lib/tracking/local-dependencies.js';
import { LogCheckpoint } from '../../lib/backends/write-log.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { checkNested } from './nested.js';

afterEach(() => jest.restoreAllMocks());

describe('nested loads on memory', () => {
  it('never give what was made from an old state', async () => {
    const { hits, puts, dropped } = await checkNested({}, 600, turn);
    expect(Math.min(hits, puts, dropped)).toBeGreaterThan(50);
  });

  it('fail once overlapping writes are no longer checked', async () => {
    jest.spyOn(LocalDependencies.prototype, 'changedSince').mockReturnValue(undefined);
    await expect(checkNested({}, 600, turn)).rejects.toThrow('Property failed');
  });
});

describeRedis('nested loads on Redis', () => {
  let server: RedisServer;
  let client: ReturnType<typeof createClient>;
  beforeAll(async () => {
    server = await startRedis();
    await (client = createClient({ url: server.url })).connect();
  });
  afterAll(async () => {
    client.destroy();
    await server.stop();
  });

  function check(near: boolean) {
    let step = 0;
    const settle = async () => {
      for (let trips = [1, 8, 2, 4, 8][step++ % 5]; trips > 0; trips--) await client.ping();
    };
    return checkNested({ store: redisStore(client, { timeout: '5s' }), near }, 100, settle);
  }
  /** As if each write came from another process. */
  const hideWrites = () =>
    jest.spyOn(LocalDependencies.prototype, 'changedSince').mockReturnValue(undefined);

  it.each([false, true])(
    'never give what was made from an old state, with near: %s',
    async (near) => {
      if (!near) hideWrites();
      const { hits, puts } = await check(near);
      expect(Math.min(hits, puts)).toBeGreaterThan(20);
    },
  );

  it('fail once overlapping writes are no longer checked', async () => {
    hideWrites();
    jest.spyOn(LogCheckpoint.prototype, 'isUnchangedIn').mockReturnValue(true);
    await expect(check(false)).rejects.toThrow('Property failed');
  });
});
