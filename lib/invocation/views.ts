import type { CacheCore } from '../cache/cache-core.js';

/** The caches as the transaction of one call sees them. */
export interface Views {
  of(cache: CacheCore): CacheCore;
}

const NO_TRANSACTION: Views = { of: (cache) => cache };

export function currentViews(caches: readonly CacheCore[]): Views {
  let views: Map<CacheCore, CacheCore> | undefined;
  for (const cache of caches) {
    const view = cache.current();
    if (view !== cache) (views ??= new Map()).set(cache, view);
  }
  return views ? { of: (cache) => views.get(cache) ?? cache } : NO_TRANSACTION;
}
