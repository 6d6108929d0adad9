import { type Overrides, OVERRIDES } from '../../nest/module-options.js';
import { implementing } from '../../options/readers.js';

/** What is used of Nest's `TestingModuleBuilder`, so that its package need not be installed. */
export interface Builder {
  overrideProvider(token: unknown): { useValue(value: unknown): unknown };
}

const readBuilder = implementing<Builder>(
  ['overrideProvider'],
  'the result of Test.createTestingModule(), before compile()',
);

/** A provider has one override, so several helpers must share it. */
const given = new WeakMap<Builder, Overrides>();

/** @internal */
export function override<B extends Builder>(builder: B, more: Overrides, helper: string): B {
  const overrides = { ...given.get(builder), ...more };
  readBuilder(builder, `The first argument of ${helper}()`)
    .overrideProvider(OVERRIDES)
    .useValue(overrides);
  given.set(builder, overrides);
  return builder;
}
