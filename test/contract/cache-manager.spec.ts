import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { caching } from 'cache-manager5';
import { createCache as createCache6 } from 'cache-manager6';
import { cacheManagerStore } from 'nestjs-caching';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { storeContract } from 'nestjs-caching/testing';

describe.each([
  ['5', () => caching('memory', { max: 10_000 })],
  ['6', async () => createCache6()],
  ['7', async () => createCache({ ttl: 1 })],
])('the store contract, on cache-manager %s in memory', (_, create) => {
  let cache;
  beforeAll(async () => void (cache = await create()));
  storeContract(() => cacheManagerStore(cache));
});

describeRedis('the store contract, on cache-manager over Keyv Redis', () => {
  let server: RedisServer;
  let cache: ReturnType<typeof createCache>;
  beforeAll(async () => {
    server = await startRedis();
    cache = createCache({ stores: [createKeyv(server.url)] });
  });
  afterAll(async () => {
    await cache.disconnect();
    await server.stop();
  });
  storeContract(() => cacheManagerStore(cache));
  describe('behind near', () => {
    storeContract(() => cacheManagerStore(cache), { cache: { near: true }, acrossApps: false });
  });
});
