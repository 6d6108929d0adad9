import { redisInsStore } from 'cache-manager-redis-yet';
import { type CachingModuleOptions, type RedisClient, redisStore } from 'nestjs-caching';
import { postgresChanges } from 'nestjs-caching/postgres';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import pg from 'pg';
import { createClient } from 'redis';
import type { DataSource } from 'typeorm';

/** Redis if there is a URL, and otherwise memory. */
export function cachingOptions(
  dataSource: DataSource,
  { REDIS_URL: url, DATABASE_URL }: NodeJS.ProcessEnv,
): CachingModuleOptions {
  // Given a factory, the library connects its client, replaces it when it fails, and closes it at shutdown.
  const newStore = (): RedisClient => redisInsStore(createClient({ url }) as never);
  const store = url ? redisStore(newStore, { prefix: 'sample' }) : false;
  // The feed also hears of writes from elsewhere, such as from psql.
  const feed = DATABASE_URL ? [postgresChanges(() => new pg.Client(DATABASE_URL))] : [];
  return {
    changes: [typeOrmChanges(dataSource), ...feed],
    defaults: { store },
    caches: {
      users: { ttl: '30m', idle: '15m', maxEntries: 1_000, near: store !== false },
      lists: { ttl: '30m', track: 'rows' },
      // Raise the rate to have hits compared with the database.
      reports: { ttl: '1m', track: 'rows', verify: { rate: 0, ignore: ['generatedAt'] } },
    },
  };
}
