import { invalidOption } from '../../options/readers.js';
import type { CacheStore, StoreOptions } from '../cache-store.js';
import { readStoreOptions } from '../store-options.js';
import { ClientHolder } from './client-holder.js';
import { CLIENTS, driverOf } from './clients.js';
import { RedisConnection } from './redis-connection.js';

/** A sentinel of node-redis has no `duplicate`. */
type Client = { sendCommand(...args: never[]): unknown } & (
  { duplicate(...args: never[]): unknown } | { connect(...args: never[]): unknown }
);

/** A client, cluster or sentinel of node-redis 4 to 6, ioredis 5 or 6, or iovalkey, or cache-manager-redis-yet's store. */
export type RedisClient = Client | { readonly client: Client };

/**
 * Keeps caches in Redis. A client is borrowed: you connect it and close it. A factory's client is
 * owned: it is made at boot, connected, replaced if it gives up, and closed at shutdown.
 */
export function redisStore(
  client: RedisClient | (() => RedisClient | PromiseLike<RedisClient>),
  options?: StoreOptions,
): CacheStore {
  const source = typeof client === 'function' ? client : driverOf(client);
  if (source === undefined) {
    const expected = `${CLIENTS}, or a function that gives one or a promise of one`;
    throw invalidOption("redisStore's first argument", expected, client);
  }
  const settings = readStoreOptions(options, "redisStore's options");
  return {
    kind: 'redis',
    options,
    open: (events) => new RedisConnection(new ClientHolder(source, events, settings)),
  };
}
