import type { EvictionCause } from './events.js';

/** What one cache has done in this process since it started. */
export interface CacheStats {
  hits: number;
  /** Callers that share one load are each a miss. */
  misses: number;
  /** Loads that ran to their end, failed ones included. */
  loads: number;
  /** Milliseconds spent in those loads, in total. */
  loadTime: number;
  /** Values stored, by a load or by a put. */
  puts: number;
  /** Values that were not stored, because a write to their key, tags or dependencies overlapped them, or may have. */
  dropped: number;
  /** Requests for `explicit`, `tag` and `clear`; entries for `dependency`; entries in memory for `expired` and `capacity`. */
  evictions: Record<EvictionCause, number>;
  errors: number;
  /** Hits that `verify` has compared with their method. */
  checks: number;
  /** Entries that `verify` has found to be stale. */
  findings: number;
  /** Entries in this process's memory. */
  size: number;
  /** The estimated bytes of the entries in memory, if the cache has `maxBytes`. */
  bytes?: number;
}
