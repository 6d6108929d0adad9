import { redisStore as connectRedis } from 'cache-manager-redis-yet';
import { type CachingModuleOptions, redisStore } from 'nestjs-caching';

/** Redis if there is a URL, and otherwise memory. */
export function cachingOptions(url: string | undefined): CachingModuleOptions {
  // Given a factory, the library retries it while Redis is down and closes the client at shutdown.
  const store = url ? redisStore(() => connectRedis({ url }), { prefix: 'sample' }) : false;
  return {
    defaults: { store },
    caches: {
      users: { ttl: '30m', idle: '15m', maxEntries: 1_000, near: store !== false },
      reports: { ttl: '1m' },
    },
  };
}
