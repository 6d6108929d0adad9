import { implementing } from '../../options/readers.js';
import { CachingError } from '../../util/errors.js';

/** What the caches of cache-manager 5, 6 and 7 have in common. */
export interface ManagedCache {
  get(key: string): Promise<unknown>;
  set(key: string, value: string, ttl?: number): Promise<unknown>;
  del(key: string): Promise<unknown>;
}

interface Keyv extends Omit<ManagedCache, 'del'> {
  delete(key: string): Promise<unknown>;
}

export type ManagedStore = ManagedCache | Keyv;

interface Layers {
  /** Version 5, unless it is a `multiCaching`. */
  readonly store?: unknown;
  readonly reset?: unknown;
  readonly mget?: unknown;
  /** Versions 6 and 7. Nest also lets a `Cacheable` through, which has two tiers of its own. */
  readonly stores?: readonly (Keyv & { primary?: Keyv; secondary?: Keyv })[];
}

const ARGUMENT = "cacheManagerStore's argument";

/** A timer takes 32 bits, and lru-cache adds a millisecond. */
const LONGEST_TIMER = 2 ** 31 - 2;

/** The longest ttl that may be passed on. The memory store of version 5 sets a timer for each. */
export function longestTtlOf(backend: ManagedStore): number {
  const { store = backend } = backend as Layers;
  return 'calculatedSize' in Object(store) ? LONGEST_TIMER : Number.MAX_VALUE;
}

const CENTURY = 100 * 365 * 86_400_000;

/** To cache-manager and Keyv, 0 is no expiry. But a store behind them takes it for its own default, if it has one. */
export function foreverOf(backend: ManagedStore): number {
  if ('del' in backend) return 0;
  const { store } = backend as { store?: { ttl?: unknown; store?: { ttl?: unknown } } };
  return store?.ttl || store?.store?.ttl ? CENTURY : 0;
}

/**
 * The one tier to talk to: the last. A tier in front would answer for a write that the last one
 * missed, and never hears of other processes. Going past the cache also escapes `nonBlocking`, which
 * cannot be detected and returns before a write has landed.
 */
export function backendOf(cache: ManagedCache): ManagedStore {
  implementing(['get', 'set', 'del'], 'a cache of cache-manager (await it first)')(cache, ARGUMENT);
  const { store, stores, reset, mget } = cache as Layers;
  const last = Array.isArray(stores) ? (stores as Layers['stores'])?.at(-1) : undefined;
  if (last !== undefined) return last.secondary ?? last.primary ?? last;
  // A bare store of version 5 has those two methods as well, but also `keys`.
  if (store === undefined && reset && mget && !('keys' in cache)) {
    throw new CachingError(
      'INVALID_OPTION',
      `${ARGUMENT} is a multiCaching, whose tiers can disagree after an eviction. Pass its last cache instead.`,
    );
  }
  return cache;
}
