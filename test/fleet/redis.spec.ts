import { describeRedis, startRedis } from '../support/servers/redis.js';
import { fleetRules } from './rules.js';

describeRedis('on Redis', () => {
  fleetRules({
    clients: ['node-redis', 'ioredis'],
    start: () => startRedis(),
    startSmall: () => startRedis(['--maxmemory', '4mb', '--maxmemory-policy', 'allkeys-lru']),
    dropped: async (server) =>
      Number(/evicted_keys:(\d+)/.exec(await server.command('INFO', 'stats'))?.[1]),
  });
});
