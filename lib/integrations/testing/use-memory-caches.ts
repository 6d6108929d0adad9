import type { Clock } from '../../options/clock.js';
import { implementing, readOptions } from '../../options/readers.js';
import { OVERRIDES, type Overrides } from '../../overrides.js';

/** The options of `useMemoryCaches()`. */
export interface MemoryCachesOptions {
  /** Replaces the app's clock, such as with `manualClock()`. Default: the app's own. */
  clock?: Clock;
}

/** What is used of Nest's `TestingModuleBuilder`, so that its package need not be installed. */
interface Builder {
  overrideProvider(token: unknown): { useValue(value: unknown): unknown };
}

const READERS = { clock: implementing<Clock>(['now'], 'an object with a now() method') };
const readBuilder = implementing<Builder>(
  ['overrideProvider'],
  'the result of Test.createTestingModule(), before compile()',
);

/** Moves every cache of a testing module to memory. No store is opened, and other options stay. */
export function useMemoryCaches<B extends Builder>(builder: B, options?: MemoryCachesOptions): B {
  const overrides: Overrides = {
    ...readOptions(READERS, options, 'useMemoryCaches'),
    memoryOnly: true,
  };
  readBuilder(builder, 'The first argument of useMemoryCaches()')
    .overrideProvider(OVERRIDES)
    .useValue(overrides);
  return builder;
}
