export { Cache, type EntryOptions } from './cache/cache.js';
export { CacheManager } from './cache/cache-manager.js';
export type { CacheOptions } from './cache/cache-options.js';
export type { ChangeSource } from './tracking/change-source.js';
export type { CacheEvents } from './cache/events.js';
export type { CacheStats } from './cache/cache-stats.js';
export { CachingModule } from './nest/caching.module.js';
export { CacheConfig } from './nest/decorators/cache-config.js';
export { CacheTransaction } from './nest/decorators/cache-transaction.js';
export { getCacheToken, InjectCache } from './nest/decorators/inject-cache.js';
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
} from './nest/decorators/operation-options.js';
export {
  Cacheable,
  CacheableEach,
  CacheEvict,
  CachePut,
  CacheWarmup,
} from './nest/decorators/operations.js';
export { uncached } from './nest/decorators/uncached.js';
export { CachingError, type CachingErrorCode } from './util/errors.js';
export { CachingInterceptor } from './nest/caching.interceptor.js';
export type { CacheAdvice } from './nest/wiring/advice.js';
export { argsKey } from './keys/args-key.js';
export type {
  CachingModuleAsyncOptions,
  CachingModuleOptions,
  CachingOptionsFactory,
} from './nest/module-options.js';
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
export type { StoreHealth } from './backends/stores.js';
export {
  type CacheTransactionOptions,
  CacheTransactions,
} from './transactions/cache-transactions.js';
export type { TransactionSource } from './transactions/transaction-source.js';
export type { ClassOption } from './values/index.js';
