import type { LookupResult } from '../backends/backend.js';
import type { Key } from '../keys/key.js';
import type { CacheCore } from './cache-core.js';

/** One entry that a caller looks for, and that its load is to fill. */
export interface CacheTarget {
  /** The cache as the caller's transaction sees it. */
  readonly cache: CacheCore;
  readonly key: Key;
  /** The tags that the entry would be stored with, or `undefined` if only the result will tell. */
  readonly tags: readonly string[] | undefined;
  /** The names of its `dependsOn`, if it has that option, or `NAMES_FOLLOW`. */
  readonly names?: readonly string[];
  /** The method, by a name that no other method has. */
  readonly owner: string;
}

/** In place of names that only the result will tell. */
export const NAMES_FOLLOW: readonly string[] = [];

/** A target that had no entry. */
export interface Miss<T extends CacheTarget = CacheTarget> {
  readonly target: T;
  /** What the lookup returned, which the first claim need not read again. */
  readonly lookup?: LookupResult;
}

/** Text that tells a target from others with the same id. */
export const variantOf = ({ cache, key }: CacheTarget): string =>
  (cache.settings.version ?? '') + key.variant;
