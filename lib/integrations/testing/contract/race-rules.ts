import { deepStrictEqual, fail, ok, strictEqual } from 'node:assert';
import type { Cache } from '../../../cache/cache.js';
import type { Harness, Rule } from './harness.js';

const TAGGED = { tags: ['t'] };
const NEVER = { loadWait: '1h' };

const WRITES: Record<string, (cache: Cache) => Promise<void>> = {
  'an eviction': (cache) => cache.evict(7),
  'an eviction by text': (cache) => cache.evict('7'),
  'a tag eviction': (cache) => cache.evictTags(['t']),
  'a clear': (cache) => cache.clear(),
};

/** Gives the cache twice: as one process sees it, or as two do. */
export type AppPair = (harness: Harness, options?: { loadWait: string }) => Promise<[Cache, Cache]>;

/** What holds when calls overlap. */
export function raceRules(pair: AppPair): Record<string, Rule> {
  const rules: Record<string, Rule> = {
    async 'lets a put win over a load that overlaps it'(harness) {
      const [reader, writer] = await pair(harness);
      const load = await harness.pause(reader, 'k');
      await writer.put('k', 'new');
      await load.finish('old');
      strictEqual(await writer.get('k'), 'new');
      strictEqual(await reader.get('k'), 'new');
    },

    async 'runs one load for concurrent misses'(harness) {
      const caches = await pair(harness);
      let loads = 0;
      const calls = Array.from({ length: 50 }, (_, index) =>
        caches[index % 2].getOrLoad('k', () => ({ load: ++loads })),
      );
      const results = await Promise.all(calls);
      deepStrictEqual(results, Array(50).fill({ load: 1 }));
      strictEqual(new Set(results).size, 50, 'each caller has its own copy');
    },

    async 'does not hold one key up for another'(harness) {
      const [one, two] = await pair(harness, NEVER);
      const hung = await harness.pause(one, 'a');
      strictEqual(await two.getOrLoad('b', () => 'b'), 'b');
      await two.evict('b');
      await two.evictTags(['unrelated']);
      await hung.finish('a');
      strictEqual(await two.get('a'), 'a');
    },

    async 'stores no failure, and frees the key'(harness) {
      const [one, two] = await pair(harness, NEVER);
      const failure = new Error('down');
      strictEqual(
        await one.getOrLoad('k', () => Promise.reject(failure)).catch((error: unknown) => error),
        failure,
      );
      strictEqual(await two.getOrLoad('k', () => 'up'), 'up');
    },

    async 'starts one more load after loadWait, which answers the waiters'(harness) {
      const [one, two] = await pair(harness, { loadWait: '200ms' });
      const hung = await harness.pause(one, 'k');
      let loads = 0;
      const results = await Promise.all([1, 2, 3].map(() => two.getOrLoad('k', () => ++loads)));
      deepStrictEqual(results, [1, 1, 1]);
      await hung.finish('late');
      strictEqual(await one.get('k'), 1);
    },

    async 'stores a slow load that finishes before its replacement'(harness) {
      const [one, two] = await pair(harness, { loadWait: '1m' });
      const slow = await harness.pause(one, 'k');
      harness.clock.advance(65_000);
      const replacement = await harness.pause(two, 'k');
      const waiter = two.getOrLoad('k', () => fail('a third load ran'));
      await slow.finish('slow');
      strictEqual(await waiter, 'slow');
      await replacement.finish('replacement');
      strictEqual(await two.get('k'), 'slow');
    },
  };

  for (const [name, write] of Object.entries(WRITES)) {
    rules[`does not store a load that overlaps ${name}`] = async (harness) => {
      const [reader, writer] = await pair(harness);
      const load = await harness.pause(reader, 7, TAGGED);
      await write(writer);
      strictEqual(await load.finish('old'), 'old');
      ok(!(await reader.has(7)) && !(await writer.has(7)));
    };
    rules[`does not join a load that overlaps ${name}`] = async (harness) => {
      const [reader, writer] = await pair(harness, NEVER);
      const first = await harness.pause(reader, 7, TAGGED);
      await write(writer);
      const second = await harness.pause(reader, 7, TAGGED);
      await first.finish('old');
      strictEqual(await second.finish('new'), 'new');
      strictEqual(await writer.get(7), 'new');
    };
  }
  return rules;
}
