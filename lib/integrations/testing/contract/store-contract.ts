import { deepStrictEqual } from 'node:assert';
import type { CacheOptions } from '../../../cache/cache-options.js';
import { callable, flag, readOptions, record } from '../../../options/readers.js';
import type { CacheStore } from '../../../stores/cache-store.js';
import { readStore } from '../../../stores/store-options.js';
import { CachingError } from '../../../util/errors.js';
import { CONNECTION_RULES, withConnections } from './connection-rules.js';
import { ENTRY_RULES } from './entry-rules.js';
import { Harness, type Rule } from './harness.js';
import { type AppPair, raceRules } from './race-rules.js';

type It = (name: string, test: () => Promise<void>) => unknown;
type StoreFactory = () => CacheStore | PromiseLike<CacheStore>;

/** The options of `storeContract()`. */
export interface StoreContractOptions {
  /** Declares one test. Default: the global `it`. */
  it?: It;
  /** Whether two apps that open the store share its entries. Default: `true`. */
  acrossApps?: boolean;
  /** Options for the caches under test, such as `{ near: true }`. Default: none. */
  cache?: Omit<CacheOptions, 'store'>;
}

const READERS = { it: callable<It>, acrossApps: flag, cache: record };

const oneApp: AppPair = async (harness, settings) => {
  const cache = await harness.cache(settings);
  return [cache, cache];
};

const twoApps: AppPair = async (harness, settings) => [
  await harness.cache({ ...settings, near: false }),
  await harness.cache({ ...settings, near: false }),
];

/**
 * Declares the tests that every store must pass. `createStore` is called once in each. With `false`
 * in its place, they run on the built-in memory.
 */
export function storeContract(
  createStore: StoreFactory | false,
  options?: StoreContractOptions,
): void {
  const { it = globalIt(), cache, ...given } = readOptions(READERS, options, 'storeContract');
  const create = createStore !== false && checked(createStore);
  const acrossApps = create !== false && given.acrossApps !== false;

  if (create) {
    for (const [name, rule] of Object.entries(CONNECTION_RULES)) {
      it(`its connection ${name}`, async () => withConnections(await create(), acrossApps, rule));
    }
  }
  const rules: [string, Rule][] = Object.entries({ ...ENTRY_RULES, ...raceRules(oneApp) });
  for (const [name, rule] of acrossApps ? Object.entries(raceRules(twoApps)) : []) {
    rules.push([`${name}, across two apps`, rule]);
  }
  for (const [name, rule] of rules) {
    it(name, async () => {
      const store = create && (await create());
      const harness = new Harness(() => ({ ...cache, store }));
      try {
        await rule(harness);
        deepStrictEqual(harness.errors, []);
      } finally {
        await harness.close();
      }
    });
  }
}

/** A factory that forgot its `return` would otherwise pass, on memory. */
function checked(input: unknown): () => Promise<CacheStore> {
  const create = callable<StoreFactory>(input, 'The first argument of storeContract()');
  return async () => readStore(await create(), "The result of storeContract()'s function");
}

function globalIt(): It {
  const { it } = globalThis as { it?: It };
  if (typeof it === 'function') return it;
  throw new CachingError(
    'INVALID_OPTION',
    "storeContract() found no global it(). Pass your test runner's: storeContract(createStore, { it }).",
  );
}
