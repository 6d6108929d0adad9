import { open, range, seeded } from './support.js';

/** Reads each key in turn, loading it on a miss, and gives those that were pushed out. */
async function victims(policy: string | undefined, maxEntries: number, keys: Iterable<unknown>) {
  const { cache, dropped } = await open({ policy, maxEntries });
  for (const key of keys) await cache.getOrLoad(key, () => key);
  return dropped.capacity;
}

describe('the entry that leaves a full cache', () => {
  it.each([
    ['fifo', 'a', 'the oldest'],
    ['lru', 'b', 'the one unused for longest'],
    ['lfu', 'd', 'the least used and least recent'],
    ['s3-fifo', 'c', 'the first that was never reused'],
  ])('under %s is %s, %s', async (policy, victim) => {
    const keys = policy === 'lfu' ? 'abcddccbbaae' : 'abbcdae';
    expect(await victims(policy, 4, keys)).toEqual([victim]);
  });

  it('is not saved by has()', async () => {
    const { cache, dropped } = await open({ policy: 'lru', maxEntries: 2 });
    await cache.put('a', 1);
    await cache.put('b', 1);
    await cache.has('a');
    await cache.put('c', 1);
    expect(dropped.capacity).toEqual(['a']);
  });

  it('under lfu is not one whose count has reached its ceiling', async () => {
    expect(await victims('lfu', 2, `${'a'.repeat(257)}bbc`)).toEqual(['b']);
  });
});

describe('against a model', () => {
  interface Use {
    added: number;
    used: number;
    count: number;
  }
  const CAPACITY = 50;

  it.each<[string, (a: Use, b: Use) => number]>([
    ['fifo', (a, b) => a.added - b.added],
    ['lru', (a, b) => a.used - b.used],
    ['lfu', (a, b) => a.count - b.count || a.used - b.used],
  ])('%s picks the same victims', async (policy, order) => {
    const { cache, dropped } = await open({ policy, maxEntries: CAPACITY });
    const random = seeded(2024);
    const model = new Map<number, Use>();
    const expected: number[] = [];

    for (const step of range(4_000)) {
      const key = Math.floor(random() ** 2 * 200);
      const action = random();
      if (action < 0.1) {
        await cache.evict(key);
        model.delete(key);
        continue;
      }
      if (action < 0.2) await cache.put(key, key);
      else expect(await cache.getOrLoad(key, () => key)).toBe(key);

      const { added = step, count = 0 } = model.get(key) ?? {};
      if (!model.has(key) && model.size === CAPACITY) {
        const [[victim]] = [...model].sort(([, a], [, b]) => order(a, b));
        model.delete(victim);
        expected.push(victim);
      }
      model.set(key, { added, used: step, count: count + 1 });
    }
    expect(expected.length).toBeGreaterThan(1_000);
    expect(dropped.capacity).toEqual(expected);
  });
});

describe('the default policy', () => {
  const scan = range(2_000, 1_000);

  it('keeps reused entries through a scan that empties an LRU cache', async () => {
    const hot = range(50);
    const lost = async (policy?: string) =>
      (await victims(policy, 100, [...hot, ...hot, ...scan])).filter((key) => Number(key) < 50);
    expect(await lost()).toEqual([]);
    expect(await lost('lru')).toEqual(hot);
  });

  it('protects a key that comes back just after it left', async () => {
    const left = await victims(undefined, 100, [...range(101), 0, ...scan]);
    expect(left.filter((key) => key === 0)).toHaveLength(1);
  });

  it('lets a new working set replace an old one', async () => {
    const rounds = (keys: number[]) => range(10).flatMap(() => keys);
    const { cache } = await open({ maxEntries: 100 });
    for (const key of [...rounds(range(100)), ...rounds(range(50, 100))]) {
      await cache.getOrLoad(key, () => key);
    }
    const held = await Promise.all(range(50, 100).map((key) => cache.has(key)));
    expect(held).not.toContain(false);
  });
});
