import { describeMemcached, startMemcachedPool } from '../support/servers/memcached.js';
import { fleetRules } from './rules.js';

async function start(size: number, args?: string[]) {
  const pool = await startMemcachedPool(size, args);
  const ports = pool.servers.map(({ port }) => port);
  return { ...pool, port: ports[0], ports };
}

describeMemcached('on memcached', () => {
  fleetRules({
    clients: ['memcached', 'memcached, listed backwards'],
    near: false,
    start: () => start(3),
    startSmall: () => start(2, ['-m', '4']),
    dropped: (pool) => pool.stat('evictions'),
  });
});
