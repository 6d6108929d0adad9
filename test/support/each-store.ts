import { randomUUID } from 'node:crypto';
import { type CacheOptions, redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { describeRedis, type RedisServer, startRedis } from './servers/redis.js';

export interface StoreUnderTest {
  /** The same store for every app of one test, and an empty one for the next test. */
  options: () => CacheOptions;
  shared: boolean;
}

/** Runs a suite on memory, on Redis, and on Redis behind `near`. */
export function onEachStore(suite: (store: StoreUnderTest) => void) {
  describe('on memory', () => suite({ options: () => ({}), shared: false }));
  describeRedis('on Redis', () => {
    let server: RedisServer;
    let prefix: string;
    beforeAll(async () => void (server = await startRedis()));
    beforeEach(() => void (prefix = randomUUID()));
    afterAll(() => server.stop());
    const store = () =>
      redisStore(() => createClient({ url: server.url }), { prefix, timeout: '5s' });
    describe.each([false, true])('with near: %s', (near) => {
      suite({ options: () => ({ store: store(), near }), shared: true });
    });
  });
}

/** Polls, for what happens in the background. */
export async function eventually(check: () => unknown) {
  for (
    const deadline = performance.now() + 10_000;
    ;
    await new Promise((resolve) => setTimeout(resolve, 2))
  ) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
  }
}
