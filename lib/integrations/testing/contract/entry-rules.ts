import { deepStrictEqual, ok, rejects, strictEqual } from 'node:assert';
import type { Cache } from '../../../cache/cache.js';
import { argsKey } from '../../../keys/args-key.js';
import type { Rule } from './harness.js';

const MINUTE = 60_000;

async function holds(cache: Cache, expected: Record<string, boolean>): Promise<void> {
  for (const [key, present] of Object.entries(expected)) {
    strictEqual(await cache.has(key), present, `${key} should be ${present ? 'there' : 'gone'}`);
  }
}

/** What holds with one caller at a time. */
export const ENTRY_RULES: Record<string, Rule> = {
  async 'stores, replaces and evicts'(harness) {
    const cache = await harness.cache();
    strictEqual(await cache.get('k'), undefined);
    await cache.put('k', 1);
    strictEqual(await cache.get('k'), 1);
    await cache.put('k', 2);
    strictEqual(await cache.get('k'), 2);
    await cache.evict('k');
    await holds(cache, { k: false });
  },

  async 'keeps each value as it was'(harness) {
    const cache = await harness.cache();
    const bytes = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    const values = [
      0,
      false,
      '',
      null,
      undefined,
      NaN,
      2n ** 63n,
      bytes,
      new Date(5),
      new Map([[1, new Set(['x'])]]),
    ];
    for (const [key, value] of values.entries()) {
      await cache.put(key, value);
      deepStrictEqual(await cache.getOrLoad(key, () => 'loaded'), value);
    }
  },

  async 'gives each caller its own copy'(harness) {
    const cache = (await harness.cache()) as Cache<{ list: number[] }>;
    (await cache.getOrLoad('k', () => ({ list: [1] }))).list.push(2);
    (await cache.get('k'))?.list.push(3);
    deepStrictEqual(await cache.get('k'), { list: [1] });
  },

  async 'takes any key, and keeps keys apart'(harness) {
    const cache = await harness.cache();
    const long = 'x'.repeat(600);
    const keys: unknown[] = [
      1,
      '1',
      '"1"',
      "'1",
      '',
      ' ',
      'a b',
      'a%20b',
      'a\r\nflush_all',
      '*',
      '{a}',
      '#',
      'é',
      '名',
    ];
    keys.push(
      '\ud800',
      '\ud801',
      '~1',
      'b:1',
      long,
      `${long}y`,
      'é'.repeat(150),
      [1],
      [],
      {},
      argsKey(),
      argsKey(1, 23),
    );
    await Promise.all(keys.map((key, index) => cache.getOrLoad(key, () => index)));
    deepStrictEqual(await Promise.all(keys.map((key) => cache.get(key))), [...keys.keys()]);
  },

  async 'removes a number with a write to its text, and the reverse'(harness) {
    const cache = await harness.cache();
    await cache.put(7, 'number');
    await cache.put('7', 'text');
    deepStrictEqual([await cache.get(7), await cache.get('7')], [undefined, 'text']);
    await cache.put(argsKey(7, '8'), 'mixed');
    strictEqual(await cache.has(argsKey('7', 8)), false);
    await cache.evict(7);
    await cache.evict(argsKey(7, 8));
    deepStrictEqual([await cache.has('7'), await cache.has(argsKey(7, '8'))], [false, false]);
  },

  async 'expires an entry at its ttl, however much it is used'(harness) {
    const cache = await harness.cache({ ttl: '10m' });
    await cache.put('short', 1);
    await cache.put('long', 1, { ttl: '180 days' });
    harness.clock.advance(10 * MINUTE - 1);
    strictEqual(await cache.get('short'), 1);
    harness.clock.advance(1);
    await holds(cache, { short: false, long: true });
  },

  async 'expires an idle entry, and keeps a used one until its ttl'(harness) {
    const cache = await harness.cache({ idle: '10m', ttl: '25m' });
    await cache.put('used', 1);
    await cache.put('idle', 1);
    for (const idle of [true, false, false]) {
      harness.clock.advance(8 * MINUTE);
      strictEqual(await cache.get('used'), 1);
      await holds(cache, { idle });
    }
    harness.clock.advance(MINUTE);
    await holds(cache, { used: false });
  },

  async 'gives null its own ttl'(harness) {
    const cache = await harness.cache({ nullTtl: '1m' });
    await cache.put('null', null);
    await cache.put('zero', 0);
    await holds(cache, { null: true });
    harness.clock.advance(MINUTE);
    await holds(cache, { null: false, zero: true });
  },

  async 'evicts the old value when a put stores nothing'(harness) {
    const cache = await harness.cache({ cacheNull: false });
    for (const key of ['null', 'ttl', 'iterator']) await cache.put(key, 'old');
    await cache.put('null', null);
    await cache.put('ttl', 'new', { ttl: 0 });
    await rejects(cache.put('iterator', [1].values()), { code: 'UNSTORABLE_VALUE' });
    await holds(cache, { null: false, ttl: false, iterator: false });
    harness.errors.length = 0;
  },

  async 'evicts by tag, in that cache only'(harness) {
    const [cache, other] = await harness.caches();
    await cache.put('one', 1, { tags: ['a b'] });
    await cache.getOrLoad('both', () => 1, { tags: ['c', 'a b'] });
    await cache.put('another', 1, { tags: ['c'] });
    await cache.put('retagged', 1, { tags: ['a b'] });
    await cache.put('retagged', 2);
    await other.put('one', 1, { tags: ['a b'] });
    await holds(cache, { one: true, both: true });
    await cache.evictTags(['a b', 'unused']);
    await holds(cache, { one: false, both: false, another: true, retagged: true });
    await holds(other, { one: true });
    await cache.put('later', 1, { tags: ['a b'] });
    await holds(cache, { later: true, one: false });
  },

  async 'clears one cache only'(harness) {
    const [cache, other] = await harness.caches();
    await cache.put('k', 1, { tags: ['t'] });
    await other.put('k', 1);
    await cache.clear();
    await cache.put('later', 1, { tags: ['t'] });
    await holds(cache, { k: false, later: true });
    await holds(other, { k: true });
  },

  async 'keeps partitions apart, except for a clear'(harness) {
    const cache = await harness.cache({ partition: () => 'north' });
    const south = cache.inPartition('south');
    for (const part of [cache, south]) {
      await part.put('key', 1);
      await part.put('tagged', 1, { tags: ['t'] });
    }
    await cache.inPartition('north').evict('key');
    await cache.evictTags(['t']);
    await holds(cache, { key: false, tagged: false });
    await holds(south, { key: true, tagged: true });
    await cache.clear();
    await holds(south, { key: false, tagged: false });
  },

  async 'lets exactly one putIfAbsent win'(harness) {
    const cache = await harness.cache();
    const won = await Promise.all([0, 1, 2, 3, 4].map((value) => cache.putIfAbsent('k', value)));
    strictEqual(won.filter(Boolean).length, 1);
    strictEqual(await cache.get('k'), won.indexOf(true));
    await cache.evict('k');
    ok(await cache.putIfAbsent('k', 'again'));
  },
};
