import type { CacheStore, StoreOptions } from '../cache-store.js';
import { readStoreOptions } from '../store-options.js';
import { backendOf, type ManagedCache } from './managed-cache.js';
import { ManagedConnection } from './managed-connection.js';

/**
 * Keeps entries in a cache of `cache-manager` 5, 6 or 7, such as Nest's `CACHE_MANAGER`, and so in
 * any Keyv backend. Of several tiers it uses the last. The guarantees about overlapping calls hold
 * within one process only.
 */
export function cacheManagerStore(cache: ManagedCache, options?: StoreOptions): CacheStore {
  const backend = backendOf(cache);
  readStoreOptions(options, "cacheManagerStore's options");
  return { kind: 'cache-manager', options, open: () => new ManagedConnection(backend) };
}
