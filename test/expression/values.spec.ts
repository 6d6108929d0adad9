import { runInNewContext } from 'node:vm';
import { callError, expectKey } from './support.js';

class Money {
  constructor(private readonly cents: number) {}
  getAmount() {
    return this.cents / 100;
  }
  isFree() {
    return this.cents === 0;
  }
  equals(other: Money) {
    return this.cents === other.cents;
  }
  compareTo(other: Money) {
    return this.cents - other.cents;
  }
  toString() {
    return `${this.cents}c`;
  }
}

const map = new Map<unknown, unknown>([
  ['status', 'open'],
  [2, 'two'],
]);
const [early, late] = [new Date(1_000), new Date(2_000)];

describe('JavaScript values in an expression', () => {
  it.each<[string, unknown[], unknown]>([
    ['{#a, #b == null, #b ?: 1}', [undefined], [null, true, 1]],
    ['{#a.missing, #a.getMissing(), #a.size}', [{}], [null, null, null]],
    ['#a.![#this == null]', [[undefined, 1]], [true, false]],
    ['{#a.gt, #a.not, #a.größe}', [{ gt: 1, not: 2, größe: 3 }], [1, 2, 3]],
    ['{#a?.[0], #a?.![id]}', [null], [null, null]],
    ['{#a.length, #b.length, #b.size}', ['abc', [1]], [3, 1, 1]],
    ['7 / 2', [], 3.5],
    ['{#a.amount, #a.getAmount(), #a.free}', [new Money(250)], [2.5, 2.5, false]],
    ['#a.getId()', [{ id: 1, getId: () => 2 }], 2],
    ['#a.isActive()', [{ isActive: true }], true],
    ['#a.getURL()', [{ URL: 'u' }], 'u'],
    ['#a.twice(#b)', [{ twice: (n: number) => 2 * n }, 4], 8],
    ['#a.name', [Money], 'Money'],
    ["{#a == #b, #a < #b, '' + #a}", [new Money(1), new Money(1)], [true, false, '1c']],
    ['{#a == 7, #a > 6.5, #a + 1, #a * 0.5}', [7n], [true, true, 8n, 3.5]],
    ["'n' + 9007199254740993L", [], 'n9007199254740993'],
    ['{#a < #b, #a.before(#b), #a.after(#b), #a.time}', [early, late], [true, true, false, 1_000]],
    ['#a == #b', [early, new Date(1_000)], true],
    ["'d' + #a", [early], 'd1970-01-01T00:00:01.000Z'],
    ['#a.toISOString().substring(0, 10)', [early], '1970-01-01'],
    ["{'' + #a, #a.toString('base64'), #a[0]}", [Buffer.from([255])], ['ff', '/w==', 255]],
    [
      '{#a[status], #a.status, #a[2], #a.get(3), #a.size()}',
      [map],
      ['open', 'open', 'two', null, 2],
    ],
    ['#a.?[key == 2].values()', [map], ['two']],
    ["#a.![key + '=' + value]", [{ x: 1, y: 2 }], ['x=1', 'y=2']],
    ['#a.?[value > 1]', [{ x: 1, y: 2 }], { y: 2 }],
    [
      '{#a.?[#this > 1], #a.contains(1), #a.has(3), #a[1]}',
      [new Set([1, 2])],
      [[2], true, false, 2],
    ],
    ['#a == #b', [new Set([1, 2]), new Set([2, 1])], true],
    ["#a.join('-') + #b.toFixed(1)", [[1, 2], 3], '1-23.0'],
    ["#a.get('q')", [new URLSearchParams('q=1')], '1'],
    [
      "{#a[0].size(), #a[1].get('k'), #a[2] < #b, #a[3].containsKey('x')}",
      [runInNewContext("[new Set([1]), new Map([['k', 2]]), new Date(0), { x: 1 }]"), late],
      [1, 2, true, true],
    ],
  ])('%s', (key, args, expected) => expectKey(key, args, expected));

  it('refuses to give every instance the text "[object Object]"', async () => {
    const error = await callError("'k' + #a", new (class Query {})());
    expect(error.code).toBe('EXPRESSION_FAILED');
    expect(error.message).toContain('toString()');
  });

  it.each(['[a-z&&[^a]]', '[a-z]++', 'a)(b'])('refuses the pattern %s', async (pattern) => {
    const error = await callError('#a matches #b', 'b', pattern);
    expect(error.message).toContain('regular expression that is invalid or not supported');
  });
});
