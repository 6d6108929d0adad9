import type { CacheStore, StoreOptions } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { mapStore } from '../testing/map-store.js';

const MIB = 2 ** 20;

/** Text that is stored as this many bytes: the codec adds one for the form, and two quotes. */
const ofBytes = (bytes: number) => 'x'.repeat(bytes - 3);

/** A cache on a store, and the last entry that was written there. */
async function open(options: StoreOptions = {}, name = 'a') {
  const last = { key: '', bytes: 0 };
  const inner = mapStore();
  const store: CacheStore = {
    kind: 'watched',
    options: { timeout: '30s', ...options },
    open: (...args) => {
      const connection = inner.open(...args);
      return {
        ...connection,
        swap: (swaps) => {
          for (const { key, value } of swaps) {
            if (value && !/#(clear|journal)$/.test(key))
              Object.assign(last, { key, bytes: value.length });
          }
          return connection.swap(swaps);
        },
      };
    },
  };
  const { manager } = await boot({ caching: { caches: { [name]: { store } } } });
  const cache = manager.getCache(name);
  const written = async (key: unknown, value = 'value') => {
    await cache.put(key, value);
    expect((await cache.get(key)) === value).toBe(true);
    return { ...last };
  };
  return { cache, written };
}

describe('a value in a store', () => {
  it.each([
    [{}, 16 * MIB],
    [{ maxValueBytes: 1_000, compressAbove: 0 }, 1_000],
  ])('with %j may have %i bytes, and no more', async (options, limit) => {
    const { cache, written } = await open(options);
    await written('key', ofBytes(limit));
    await expect(cache.put('key', ofBytes(limit + 1))).rejects.toMatchObject({
      code: 'UNSTORABLE_VALUE',
    });
  });

  it.each([
    [{}, 16_384],
    [{ compressAbove: 1_000 }, 1_000],
  ])('with %j is compressed above %i bytes', async (options, limit) => {
    const { written } = await open(options);
    expect((await written('key', ofBytes(limit))).bytes).toBeGreaterThan(limit);
    expect((await written('key', ofBytes(limit + 1))).bytes).toBeLessThan(limit / 2);
  });
});

describe('a key in a store', () => {
  it.each([1, 64])('may have a prefix of %i characters', async (length) => {
    const prefix = 'p'.repeat(length);
    const { written } = await open({ prefix });
    expect((await written('key')).key).toBe(`${prefix}:a:key`);
  });

  it.each([0, 65])('may not have a prefix of %i characters', async (length) => {
    await expect(open({ prefix: 'p'.repeat(length) })).rejects.toMatchObject({
      code: 'INVALID_OPTION',
      message: expect.stringContaining('1 to 64'),
    });
  });

  it('is hashed above 200 characters', async () => {
    const { written } = await open();
    const id = 'x'.repeat(200 - 'caching:a:'.length);
    expect((await written(id)).key).toBe(`caching:a:${id}`);
    expect((await written(`${id}x`)).key).toMatch(/^caching:a:%%[\w-]{43}$/);
  });

  it("has the cache's name hashed above 64 characters", async () => {
    const name = 'n'.repeat(64);
    const [short, long] = [await open({}, name), await open({}, `${name}n`)];
    expect((await short.written('key')).key).toBe(`caching:${name}:key`);
    expect((await long.written('key')).key).toMatch(/^caching:%%[\w-]{43}:key$/);
  });
});
