import type { PendingReadSet, PendingEntry } from '../backends/entry.js';
import type { EntryId } from '../keys/key.js';
import { CachingError } from '../util/errors.js';
import { isOneShot, restore } from '../values/index.js';
import type { CacheCore } from './cache-core.js';

/** How a value is to be stored. `ttl` is left out where the cache's own applies. */
export interface EntrySettings {
  readonly variant: string;
  readonly tags: readonly string[];
  readonly ttl: number | undefined;
  /** The names of its `dependsOn`, if it has that option. */
  readonly names?: readonly string[];
  /** Set if `unless` has turned the value down. */
  readonly isVetoed?: boolean;
}

/** Gives `undefined` for a value that the settings leave out. Throws for one that cannot be held. */
export function pendingEntryOf(
  cache: CacheCore,
  value: unknown,
  { variant, tags, ttl: ownTtl }: EntrySettings,
  readSet?: PendingReadSet,
): PendingEntry | undefined {
  const { enabled, cacheNull, nullTtl, jitter } = cache.settings;
  if (!enabled) return undefined;
  let ttl = ownTtl ?? cache.settings.ttl;
  if (value === null || value === undefined) {
    if (!cacheNull) return undefined;
    if (nullTtl !== undefined) ttl = Math.min(nullTtl, ownTtl ?? Infinity);
  }
  if (ttl <= 0) return undefined;
  if (isOneShot(value)) {
    const message =
      'a stream, an iterator or another value that can be used only once is never stored.';
    throw new CachingError('UNSTORABLE_VALUE', message);
  }
  return {
    packed: cache.backend.pack(value),
    variant,
    tags,
    ttl: ttl * (1 - jitter * Math.random()),
    readSet,
  };
}

/** Gives a maker of copies of the value as it is now, or `undefined` if it cannot be copied. */
export function capture(
  cache: CacheCore,
  value: unknown,
  id?: EntryId,
): (() => unknown) | undefined {
  if (isOneShot(value)) return undefined;
  if (!cache.settings.copy) return () => value;
  try {
    const snapshot = cache.copier.snapshot(value);
    // A copy is tried at once, because a user's `decode` must not fail while the copies are handed out.
    restore(snapshot);
    return () => restore(snapshot);
  } catch (error) {
    cache.monitor.error(error, id);
    return undefined;
  }
}
