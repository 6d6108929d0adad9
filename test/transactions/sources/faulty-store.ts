import type { CacheStore, Swap } from 'nestjs-caching';

/** A store in a Map. Its hooks may delay a batch of reads or writes, or fail it. */
export function faultyStore() {
  const data = new Map<string, Buffer>();
  const hooks = {
    beforeGet: (): unknown => undefined,
    beforeSwap: (_swaps: readonly Swap[]): unknown => undefined,
  };
  const apply = ({ key, expected, value }: Swap) => {
    const found = data.get(key);
    if (expected !== undefined && !(found ? expected?.equals(found) : expected === null))
      return false;
    if (value === null) data.delete(key);
    else data.set(key, value);
    return true;
  };
  const store: CacheStore = {
    kind: 'faulty',
    options: { timeout: '10s' },
    open: () => ({
      get: async (keys) => {
        await hooks.beforeGet();
        return keys.map((key) => data.get(key));
      },
      swap: async (swaps) => {
        await hooks.beforeSwap(swaps);
        return swaps.map(apply);
      },
    }),
  };
  return { store, hooks };
}
