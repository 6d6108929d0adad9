// What the fixtures of format 1 hold. Never record them again: they stand for what is in users'
// servers. A new format gets new files.
import { readFileSync } from 'node:fs';
import { argsKey, type Cache, type CacheStore } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { expectSame } from '../values/samples.js';

export const fixture = (name: string) =>
  readFileSync(new URL(`../fixtures/${name}`, import.meta.url));

// A class is identified by its source, so no compiler or formatter may touch these.
// eslint-disable-next-line @typescript-eslint/no-implied-eval
const evaluate = (source: string) => new Function(`return ${source}`)();
const User = evaluate('class User { constructor(id) { this.id = id; } }');
const Money = evaluate(
  'class Money { #c; constructor(c) { this.#c = c; } cents() { return this.#c; } }',
);
const money = {
  type: Money,
  encode: evaluate('(money) => money.cents()'),
  decode: (cents: bigint) => new Money(cents),
};

function graph() {
  const user = Object.assign(new User(1), { born: new Date(86_400_000) });
  user.self = user;
  return {
    user,
    scalars: [undefined, -0, NaN, -Infinity, -255n, Symbol.for('s'), 'é😀\ud800'],
    collections: [new Map([[1, new Set(['a'])]]), Object.assign(new Array(3), { 1: true })],
    binary: [Buffer.from([0, 255]), new Uint16Array([1, 256]), new ArrayBuffer(1)],
    others: [/a\/b/gu, Object.create(null), Object.freeze({ [Symbol.for('k')]: 1 })],
  };
}

const ENTRIES: [key: unknown, value: unknown][] = [
  [1, { id: 1, name: 'Ada', tags: ['a'] }],
  ['2', 'under a numeral'],
  ['a b{c}%é', null],
  ['k'.repeat(300), undefined],
  [argsKey(1, '2', { b: true, a: null }), 'under several arguments'],
  ['compressed', 'abc'.repeat(10_000)],
  ['graph', graph()],
];

export async function openThings(store: CacheStore) {
  const things = { store, partition: () => undefined };
  const { app, manager } = await boot({ caching: { classes: [money], caches: { things } } });
  return { app, cache: manager.getCache<any>('things') };
}

/** The tests of a store that `open` has filled from a fixture. */
export function opensFormat1(open: () => Promise<Cache<any>>): void {
  it('is read back', async () => {
    const cache = await open();
    await cache.put('to learn the class and its fields', graph().user);

    for (const [key, value] of ENTRIES) {
      expect(await cache.has(key)).toBe(true);
      expectSame(await cache.get(key), value);
    }
    expect((await cache.get('encoded')).cents()).toBe(5n);
    expect(await cache.inPartition('acme').get(1)).toBe('partitioned');
  });

  it('is evicted by its tag, and by a clear', async () => {
    const cache = await open();
    expect(await cache.get('tagged')).toBe('has a tag');

    await cache.evictTags(['red']);
    expect([await cache.has('tagged'), await cache.has(1)]).toEqual([false, true]);
    await cache.clear();
    expect(await cache.has(1)).toBe(false);
  });
}
