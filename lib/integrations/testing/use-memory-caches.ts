import type { Clock } from '../../options/clock.js';
import { implementing, readOptions } from '../../options/readers.js';
import { type Builder, override } from './builder.js';

/** The options of `useMemoryCaches()`. */
export interface MemoryCachesOptions {
  /** Replaces the app's clock, such as with `manualClock()`. Default: the app's own. */
  clock?: Clock;
}

const READERS = { clock: implementing<Clock>(['now'], 'an object with a now() method') };
/** Moves every cache of a testing module to memory. No store is opened, and other options stay. */
export function useMemoryCaches<B extends Builder>(builder: B, options?: MemoryCachesOptions): B {
  const given = readOptions(READERS, options, 'useMemoryCaches');
  return override(builder, { ...given, memoryOnly: true }, 'useMemoryCaches');
}
