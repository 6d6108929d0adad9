import { createHash } from 'node:crypto';
import { memcachedStore } from 'nestjs-caching/memcached';
import { readAddresses } from '../../lib/stores/memcached/addresses.js';
import { exptimeOf } from '../../lib/stores/memcached/exptime.js';
import { ketama } from '../../lib/stores/memcached/ketama.js';

describe('addresses', () => {
  it.each([
    [
      ['Cache-1', ' cache_2:99 '],
      ['cache-1:11211', 'cache_2:99'],
    ],
    [' a:1, b:2 c,\n', ['a:1', 'b:2', 'c:11211']],
    [
      ['::1', '[::1]:5', '[::2]'],
      ['[::1]:11211', '[::1]:5', '[::2]:11211'],
    ],
  ])('reads %j', (input, names) => {
    expect(readAddresses(input, 'servers').map(({ name }) => name)).toEqual(names);
  });

  it.each(
    [undefined, '', [], [7], 'a:0', 'a:65536', 'a:', ':1', '11211', '[a]:1', 'a,A:11211'].map(
      (input) => [input],
    ),
  )('refuses %j', (input) => {
    expect(() => memcachedStore(input as never)).toThrow(
      expect.objectContaining({ code: 'INVALID_OPTION' }),
    );
  });

  it('does not repeat a password', () => {
    expect(() => memcachedStore('memcached://me:secret@a')).toThrow(/not an address\.$/);
  });

  it('refuses an unknown option', () => {
    expect(() => memcachedStore('a', { prefx: 'b' } as never)).toThrow(/prefix/);
  });
});

describe('the ring', () => {
  const names = ['a:11211', 'b:11211', 'c:11211'];
  const keys = Array.from({ length: 4_000 }, (_, index) => `key ${index}`);
  const homes = (list: string[]) => keys.map(ketama(list)).map((index) => list[index]);

  it('has the points of libketama', () => {
    const point = (text: string, at = 0) =>
      createHash('md5').update(text).digest().readUInt32LE(at);
    const ring = names
      .flatMap((name) =>
        Array.from({ length: 160 }, (_, n) => ({
          name,
          at: point(`${name}-${n >> 2}`, 4 * (n % 4)),
        })),
      )
      .sort((a, b) => a.at - b.at);
    const expected = keys
      .map((key) => point(key))
      .map((hash) => (ring.find(({ at }) => at >= hash) ?? ring[0]).name);
    expect(homes(names)).toEqual(expected);
  });

  it('ignores the order of the list', () => {
    expect(homes(names.toReversed())).toEqual(homes(names));
  });

  it('gives a new server its share, and moves nothing else', () => {
    const before = homes(names);
    const moved = homes([...names, 'd:11211']).filter((name, index) => name !== before[index]);
    expect(new Set(moved)).toEqual(new Set(['d:11211']));
    expect(moved.length / keys.length).toBeCloseTo(0.25, 1);
  });
});

describe('exptime', () => {
  const DAY = 86_400_000;
  it.each([
    [300, 3],
    [30 * DAY - 2_000, 2_592_000],
    [30 * DAY, 1_802_592_002],
    [20 * 365 * DAY, 0],
    [Infinity, 0],
  ])('of %d ms is %d', (ttl, exptime) => expect(exptimeOf(ttl, 1.8e12)).toBe(exptime));
});
