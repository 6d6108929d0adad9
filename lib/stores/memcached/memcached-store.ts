import { CachingError } from '../../util/errors.js';
import type { CacheStore, StoreOptions } from '../cache-store.js';
import { readStoreOptions } from '../store-options.js';
import { readAddresses } from './addresses.js';
import { ketama } from './ketama.js';
import { MemcachedConnection } from './memcached-connection.js';
import { Wire } from './wire.js';

/**
 * Keeps caches in memcached, spread over `servers` by consistent hashing. Each is `host`, `host:port`
 * or `[IPv6]:port`, in a list or in text with commas between them.
 */
export function memcachedStore(
  servers: string | readonly string[],
  options?: StoreOptions,
): CacheStore {
  const addresses = readAddresses(servers, "memcachedStore's servers");
  const { timeout } = readStoreOptions(options, "memcachedStore's options");
  const openers = addresses.map(
    (address): CacheStore['open'] =>
      (events) =>
        new MemcachedConnection(new Wire(address, timeout), events),
  );
  const names = addresses.map(({ name }) => name);
  return {
    kind: 'memcached',
    options,
    shards: { openers, names, indexOf: ketama(names) },
    refusesNear:
      'memcached has no pub/sub, so a process would not hear of the writes of others and would keep serving old values.',
    open(events) {
      if (openers.length === 1) return openers[0](events);
      throw new CachingError(
        'INVALID_OPTION',
        'a memcachedStore of several servers has no single connection. Pass the store itself as the `store` option.',
      );
    },
  };
}
