import { randomUUID } from 'node:crypto';
import { type CacheOptions, redisStore } from 'nestjs-caching';
import { memcachedStore } from 'nestjs-caching/memcached';
import { createClient } from 'redis';
import {
  describeMemcached,
  type MemcachedPool,
  startMemcachedPool,
} from '../support/servers/memcached.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';

/** Runs a suite on memory, Redis and memcached. The apps of one test share their store. */
export function onEachProtocol(suite: (options: () => CacheOptions, shared: boolean) => void) {
  let prefix: string;
  beforeEach(() => void (prefix = randomUUID()));
  const timeout = '10s';

  describe('on memory', () => suite(() => ({}), false));
  describeRedis('on Redis', () => {
    let server: RedisServer;
    beforeAll(async () => void (server = await startRedis()));
    afterAll(() => server.stop());
    suite(
      () => ({ store: redisStore(() => createClient({ url: server.url }), { prefix, timeout }) }),
      true,
    );
  });
  describeMemcached('on memcached', () => {
    let pool: MemcachedPool;
    beforeAll(async () => void (pool = await startMemcachedPool(2)));
    afterAll(() => pool.stop());
    suite(() => ({ store: memcachedStore(pool.addresses, { prefix, timeout }) }), true);
  });
}

export const range = (length: number) => Array.from({ length }, (_, index) => index);
