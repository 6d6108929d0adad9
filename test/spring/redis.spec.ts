import { redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { springScenarios } from './scenarios.js';

describeRedis("Spring's scenarios, on Redis", () => {
  let server: RedisServer;
  beforeAll(async () => (server = await startRedis()));
  afterAll(() => server.stop());

  springScenarios(() => ({
    store: redisStore(() => createClient({ url: server.url }), { timeout: '5s' }),
  }));
});
