import { ObjectId } from 'bson';
import { argsKey, Cacheable, CacheEvict } from 'nestjs-caching';
import { bootOne } from '../decorators/support.js';
import { bootFinder } from './support.js';

class Point {
  constructor(readonly x: unknown) {}
}
class Id {
  #value: string;
  constructor(value: string) {
    this.#value = value;
  }
  toJSON() {
    return this.#value;
  }
}
class Token {
  constructor(value: string) {
    Object.defineProperty(this, 'value', { value });
  }
}
class ZonedDate extends Date {
  constructor(readonly zone: string) {
    super(0);
  }
}
const long = 'x'.repeat(600);

describe.each([
  ['without a partition', {}],
  ['in a partition', { partition: () => 'tenant' }],
])('a key %s', (_, defaults) => {
  it.each<[string, () => unknown[][]]>([
    [
      'split arguments',
      () => [[1, 23], [12, 3], [123], ['a:b', 'c'], ['a', 'b:c'], ['a,b'], ['a', 'b']],
    ],
    [
      'nothing',
      () => [
        [],
        [[]],
        [{}],
        [''],
        [null],
        [undefined],
        ['null'],
        ['undefined'],
        [[null]],
        [null, null],
      ],
    ],
    [
      'scalars',
      () => [
        [1],
        ['1'],
        ['01'],
        ['1.0'],
        [true],
        ['true'],
        [NaN],
        ['NaN'],
        [Infinity],
        [-Infinity],
        [2n],
      ],
    ],
    [
      'lists',
      () => [
        [1, 2],
        [[1, 2]],
        [[2, 1]],
        [[1], 2],
        [[[1, 2]]],
        [new Set([1, 2])],
        [new Map([[1, 2]])],
        [{ 1: 2 }],
      ],
    ],
    [
      'text that looks like a key',
      () => [[[1]], ['[1]'], ['~[1]'], ['~"~[1]"'], [1, 2], ['(1,2)'], ['~(1,2)']],
    ],
    ['deep fields', () => [1, 2, null, undefined].map((min) => [{ where: { age: { min } } }])],
    ['dates', () => [[new Date(0)], [new Date(1)], [0], [new Date(0).toJSON()], [new Date(NaN)]]],
    [
      'bytes',
      () => [
        [Buffer.from('a')],
        [Buffer.from('b')],
        [Uint8Array.of(97)],
        [Int8Array.of(97)],
        ['a'],
        [[97]],
      ],
    ],
    ['patterns', () => [[/a/], [/a/i], [/b/], ['/a/']]],
    ['instances', () => [[new Point(1)], [new Point(2)], [{ x: 1 }]]],
    [
      'hidden state',
      () => [[new Id('a')], [new Id('b')], ['a'], [new URL('x:a')], [new URL('x:b')]],
    ],
    ['fields that are not enumerable', () => [[new Token('a')], [new Token('b')]]],
    ['inherited fields', () => [[Object.create({ a: 1 })], [Object.create({ a: 2 })], [{}]]],
    [
      'the fields of a subclass',
      () => [[new ZonedDate('UTC')], [new ZonedDate('CET')], [new Date(0)]],
    ],
    [
      'fields beside the items of a list',
      () => [[[1]], ...[1, 2].map((page) => [Object.assign([1], { page })])],
    ],
    ['symbol operators', () => [[{ [Symbol.for('gt')]: 1 }], [{ [Symbol.for('lt')]: 1 }], [{}]]],
    [
      'names of built-in members',
      () => [['__proto__'], ['constructor'], [JSON.parse('{"__proto__":1}')], [{}]],
    ],
    ['long text', () => [[`${long}a`], [`${long}b`], [`${long}\ud800`], [`${long}\ud801`]]],
  ])('is stable, and tells apart %s', async (_, calls) => {
    const { service } = await bootFinder({ defaults });
    const expected = calls().map((_, index) => index + 1);

    expect(calls().map((args) => service.find(...args))).toEqual(expected);
    expect(calls().map((args) => service.find(...args))).toEqual(expected);
  });

  it.each<[string, unknown, unknown]>([
    ['property order', { a: 1, b: { c: '2', d: 3 } }, { b: { d: 3, c: '2' }, a: 1 }],
    ['the order of a Set', new Set([1, '1', 'a']), new Set(['a', '1', 1])],
    [
      'the order of a Map',
      new Map(Object.entries({ a: 1, b: '2' })),
      new Map(Object.entries({ b: '2', a: 1 })),
    ],
    ['a missing prototype', { a: 1 }, Object.assign(Object.create(null), { a: 1 })],
    ['what lies around a view', Buffer.from('abc').subarray(1, 2), Buffer.from('b')],
    ['an object that occurs twice', Array(2).fill({ a: 1 }), [{ a: 1 }, { a: 1 }]],
  ])('ignores %s', async (_, one, other) => {
    const { service } = await bootFinder({ defaults });
    expect([service.find(one), service.find(other)]).toEqual([1, 1]);
  });

  describe.each<[string, (id: unknown) => unknown[]]>([
    ['alone', (id) => [id]],
    ['among arguments', (id) => [id, 'en']],
    ['beside other numbers', (id) => [1, id, '2']],
    ['in an object', (id) => [{ ids: [id] }]],
    ['in a long key', (id) => [long, id]],
  ])('that is one id in several forms, %s,', (_, args) => {
    it.each<[string, unknown[]]>([
      ['7', [7, '7', 7n]],
      ['an ObjectId', [new ObjectId('a1'.repeat(12)), 'a1'.repeat(12)]],
      ['an ObjectId of digits', [new ObjectId('1'.repeat(24)), '1'.repeat(24)]],
    ])(
      'never answers for another form of %s, but is removed by a write to it',
      async (_, forms) => {
        const pairs = forms.flatMap((one) =>
          forms.filter((x) => x !== one).map((other) => [one, other]),
        );
        const { service, cache } = await bootFinder({ defaults });
        const writes: ((id: unknown) => unknown)[] = [
          (id: unknown) => service.remove(...args(id)),
          (id: unknown) => service.save(...args(id)),
          (id: unknown) => cache().evict(argsKey(...args(id))),
        ];
        const bystander = service.find(...args(8));

        for (const [one, other] of pairs) {
          expect(service.find(...args(one))).not.toBe(service.find(...args(other)));
          for (const write of writes) {
            service.find(...args(one));
            await write(other);
            const { runs } = service;
            expect(service.find(...args(one))).toBe(runs + 1);
          }
        }
        expect(service.find(...args(8))).toBe(bystander);
      },
    );
  });
});

describe('the default key', () => {
  class Users {
    runs = 0;

    @Cacheable('a')
    all() {
      return ++this.runs;
    }

    @Cacheable('a')
    find(id: unknown) {
      return ++this.runs;
    }

    @Cacheable('a')
    page({ size }: { size: number }, locale = 'en') {
      return ++this.runs;
    }

    @CacheEvict('a')
    remove(id: unknown) {}
  }

  it('is the one argument, or else argsKey of the declared ones', async () => {
    const { service, cache } = await bootOne(Users);
    service.all();
    service.find(7);
    service.page({ size: 1 }, 'fr');
    service.page({ size: 1 });

    const keys = [
      argsKey(),
      7,
      argsKey(7),
      argsKey({ size: 1 }, 'fr'),
      argsKey({ size: 1 }, undefined),
    ];
    expect(await Promise.all(keys.map((key) => cache().get(key)))).toEqual([1, 2, 2, 3, 4]);
  });

  it('leaves out arguments that are not declared', async () => {
    const { service } = await bootOne(Users);
    expect([7, 7].map(service.find.bind(service))).toEqual([1, 1]);
  });

  it.each([7, null, undefined, { id: 7 }])('lets remove(%p) evict what find stored', async (id) => {
    const { service } = await bootOne(Users);

    expect([service.find(id), service.find(id)]).toEqual([1, 1]);
    service.remove(id);
    expect(service.find(id)).toBe(2);
  });

  it('is taken before the body changes its argument', async () => {
    class Search {
      @Cacheable('a')
      find(filter: { page?: number }) {
        return (filter.page ??= 1);
      }
    }
    const { service, held } = await bootOne(Search);
    service.find({});

    expect(await held([{}, { page: 1 }])).toEqual([{}]);
  });
});
