import { getTableName, type Logger, type Table } from 'drizzle-orm';
import type { CacheManager } from 'nestjs-caching';

/** For `drizzle(pool, { logger })`. Each query makes the running load depend on the tables that it names. */
export function trackingLogger(caches: CacheManager, tables: Table[]): Logger {
  const names = tables.map((table) => getTableName(table));
  return { logQuery: (sql) => caches.track(names.filter((name) => sql.includes(name))) };
}
