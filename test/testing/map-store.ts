import type { CacheStore } from 'nestjs-caching';

export function mapStore(): CacheStore {
  const data = new Map<string, Buffer>();
  return {
    kind: 'map',
    open: () => ({
      get: async (keys) => keys.map((key) => data.get(key)),
      swap: async (swaps) =>
        swaps.map(({ key, expected, value }) => {
          const found = data.get(key);
          if (expected === null && found) return false;
          if (expected && !found?.equals(expected)) return false;
          if (value === null) data.delete(key);
          else data.set(key, value);
          return true;
        }),
    }),
  };
}
