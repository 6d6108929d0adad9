import type { GivenOptions } from '../../cache/cache-options.js';

export const FEATURE = Symbol.for('nestjs-caching:feature');

/** The caches of one `forFeature()`. */
export interface Feature {
  /** The options object. Several modules may import the same one. */
  readonly source: unknown;
  caches(): ReadonlyMap<string, GivenOptions>;
}
