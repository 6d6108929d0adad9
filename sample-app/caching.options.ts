import { redisStore as connectRedis } from 'cache-manager-redis-yet';
import { type CachingModuleOptions, redisStore } from 'nestjs-caching';
import { typeOrmTransactions } from 'nestjs-caching/typeorm';
import type { DataSource } from 'typeorm';

/** Redis if there is a URL, and otherwise memory. */
export function cachingOptions(
  dataSource: DataSource,
  url: string | undefined,
): CachingModuleOptions {
  // Given a factory, the library retries it while Redis is down and closes the client at shutdown.
  const store = url ? redisStore(() => connectRedis({ url }), { prefix: 'sample' }) : false;
  return {
    transactions: [typeOrmTransactions(dataSource)],
    defaults: { store },
    caches: {
      users: { ttl: '30m', idle: '15m', maxEntries: 1_000, near: store !== false },
      reports: { ttl: '1m' },
    },
  };
}
