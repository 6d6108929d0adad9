// Two releases share these during a rolling deploy, so each must read what the other writes.
import type { Cache, CacheStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { useRedis } from '../codec/redis.js';
import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';
import { openThings } from './samples.js';

const JOURNAL = 'caching:things#journal';
/** FNV-1a of `a`, `~!tag:red`, `~!tags` and `~!clear`. */
const [KEY, TAG, ANY_TAG, CLEAR] = [0xe40c292c, 0x6c364405, 0x9265cba9, 0xfc1cd22d];

async function writeThrice(cache: Cache) {
  await cache.evict('a');
  await cache.evictTags(['red']);
  await cache.clear();
}

describeRedis('format 1 on Redis', () => {
  const redis = useRedis();

  it('goes on with a journal', async () => {
    await redis.command('HSET', JOURNAL, 'id', 'old', 'count', 40, 'floor', 2, 9, 39);
    await writeThrice((await openThings(redis.store())).cache);

    const fields: string[] = await redis.command('HGETALL', JOURNAL);
    const pairs = fields.flatMap((field, at) => (at % 2 === 0 ? [[field, fields[at + 1]]] : []));
    const known = {
      id: 'old',
      count: '43',
      floor: '2',
      9: '39',
      [KEY]: '41',
      [TAG]: '42',
      [ANY_TAG]: '42',
      [CLEAR]: '43',
    };
    expect(Object.fromEntries(pairs)).toMatchObject(known);
    // The writer's own subject.
    expect(pairs.filter(([field]) => !(field in known))).toEqual([[expect.any(String), '43']]);
  });

  it('announces each write', async () => {
    const heard: unknown[] = [];
    const listener = await createClient({ url: redis.url() }).connect();
    try {
      await listener.subscribe('caching:things', (message) => heard.push(JSON.parse(message)));
      await redis.command('HSET', JOURNAL, 'id', 'old', 'count', 40, 'floor', 2);
      await writeThrice((await openThings(redis.store())).cache);
      await until(() => heard.length === 3);
    } finally {
      listener.destroy();
    }
    expect(heard).toEqual([
      [expect.any(String), 'old', 41, ['a'], []],
      [expect.any(String), 'old', 42, [], ['red']],
      [expect.any(String), 'old', 43, null, []],
    ]);
  });
});

describe('format 1 on a store that only swaps', () => {
  const hex = (number: number, bytes: number) => number.toString(16).padStart(2 * bytes, '0');
  const body = (count: number, stamps: number[]) =>
    `0123456789abcdef${hex(count, 6)}${hex(2, 6)}${stamps.map((n) => hex(n, 4)).join('')}`;

  it('goes on with a journal', async () => {
    const head = `4e430100${'00'.repeat(12)}`;
    const data = new Map<string, Buffer>([[JOURNAL, Buffer.from(head + body(40, [9, 1]), 'hex')]]);
    const store: CacheStore = {
      kind: 'map',
      open: () => ({
        get: async (keys) => keys.map((key) => data.get(key)),
        swap: async (swaps) =>
          swaps.map(({ key, value }) => (value ? data.set(key, value) : data.delete(key), true)),
      }),
    };
    await writeThrice((await openThings(store)).cache);

    const bytes = data.get(JOURNAL)!;
    expect(bytes.toString('hex', 0, 4)).toBe('4e430100');
    expect(bytes.toString('hex', 16)).toBe(body(43, [9, 4, KEY, 2, TAG, 1, ANY_TAG, 1, CLEAR, 0]));
  });
});
