export { Cache, type EntryOptions } from './cache/cache.js';
export { CacheManager } from './cache/cache-manager.js';
export type { CacheOptions } from './cache/cache-options.js';
export type { ChangeSource } from './cache/dependencies/change-source.js';
export type { CacheEvents } from './cache/events.js';
export type { CacheStats } from './cache/monitor.js';
export { CachingModule } from './caching.module.js';
export { CacheConfig } from './decorators/cache-config.js';
export { CacheTransaction } from './decorators/cache-transaction.js';
export { getCacheToken, InjectCache } from './decorators/inject-cache.js';
export type {
  CacheableEachOptions,
  CacheableOptions,
  CacheConfigOptions,
  CacheDecorator,
  CacheEvictOptions,
  CachePutOptions,
  CacheWarmupOptions,
  CallContext,
  ResultContext,
} from './decorators/operation-options.js';
export {
  Cacheable,
  CacheableEach,
  CacheEvict,
  CachePut,
  CacheWarmup,
} from './decorators/operations.js';
export { uncached } from './decorators/uncached.js';
export { CachingError, type CachingErrorCode } from './errors.js';
export { CachingInterceptor } from './interceptor/caching.interceptor.js';
export type { CacheAdvice } from './interceptor/wiring/advice.js';
export { argsKey } from './keys/args-key.js';
export type {
  CachingModuleAsyncOptions,
  CachingModuleOptions,
  CachingOptionsFactory,
} from './module-options.js';
export type { Clock } from './options/clock.js';
export type { Duration } from './options/duration.js';
export { cacheManagerStore } from './stores/cache-manager/cache-manager-store.js';
export type {
  CacheStore,
  Codec,
  StoreConnection,
  StoreEvents,
  StoreOptions,
  Swap,
} from './stores/cache-store.js';
export { type RedisClient, redisStore } from './stores/redis/redis-store.js';
export type { StoreHealth } from './regions/stores.js';
export {
  type CacheTransactionOptions,
  CacheTransactions,
} from './transactions/cache-transactions.js';
export type { TransactionSource } from './transactions/transaction-source.js';
export type { ClassOption } from './values/index.js';
