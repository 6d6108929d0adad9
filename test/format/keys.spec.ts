import { ObjectId } from 'bson';
import { argsKey } from 'nestjs-caching';
import { useRedis } from '../codec/redis.js';
import { describeRedis } from '../support/servers/redis.js';
import { openThings } from './samples.js';

class Filter {
  constructor(readonly name: string) {}
}

// Were one of these to change, an eviction would miss the entry that an earlier release reads.
describeRedis('the keys of format 1', () => {
  const redis = useRedis();

  it.each<[unknown, string]>([
    [-1.5, '-1.5'],
    [7n, "'7"],
    [new ObjectId('a1'.repeat(12)), 'a1'.repeat(12)],
    [['a1'.repeat(12)], `~'["${'a1'.repeat(12)}"]`],
    [true, '~true'],
    ['~a', '~"~a"'],
    ["'a", '%27a'],
    ['😀', '%ud83d%ude00'],
    [argsKey(), '~()'],
    [argsKey('a', null, undefined, NaN), '~("a",null,undefined,NaN)'],
    [[1, '2'], "~'[1,2]"],
    [Object.assign([1], { total: 9 }), '~[1]%7b"total":9%7d'],
    [{ b: 1, a: 'x', [Symbol.for('gt')]: 2 }, '~%7b"a":"x","b":1,@["gt",2]%7d'],
    [{ order: { a: 'ASC', b: 'ASC' } }, '~%7b"order":%7b"a":"ASC","b":"ASC"%7d%7d'],
    [{ b: 'ASC', a: 'ASC' }, '~%7b"a":"ASC","b":"ASC"%7d>["b","a"]'],
    [{ y: -1, x: 1 }, '~%7b"x":1,"y":-1%7d'],
    [{ order: { shopId: 1, id: 1 } }, '~%7b"order":%7b"id":1,"shopId":1%7d%7d'],
    [new Date(5), '~Date(5)'],
    [/a/g, '~RegExp("/a/g")'],
    [new Map([['b', 1]]).set('a', 2), '~Map(["a",2],["b",1])'],
    [new Set(['b', 'a']), '~Set("a","b")'],
    [Buffer.from('hi'), '~"Buffer"<aGk=>'],
    [new Filter('x'), '~"Filter"%7b"name":"x"%7d'],
    [new URL('urn:a'), '~"URL"("urn:a")'],
    ['k'.repeat(600), '~#yfG2WExn722w3GYVPydsspOvjDNsbaQRVEeBp6z3VKA'],
  ])('put %p under %s', async (key, stored) => {
    const { cache } = await openThings(redis.store());
    await cache.put(key, 'value');
    expect(await redis.command('KEYS', 'caching:things:*')).toEqual([`caching:things:${stored}`]);
  });
});
