import { isDeepStrictEqual } from 'node:util';
import { runInNewContext } from 'node:vm';

export class Address {
  constructor(public city: string) {}
}

export class Person {
  friends: Person[] = [];
  born = new Date('1815-12-10T00:00:00Z');
  address = new Address('London');

  constructor(public name: string) {}

  get initial() {
    return this.name[0];
  }
}

export class Employee extends Person {
  badge = 7n;
}

export class Page extends Array {
  total = 40;
}

export class Index extends Map {
  label = 'by id';
}

export class Labels extends Set {
  label = 'labels';
}

export class Refusal extends Error {
  override name = 'Refusal';
  details = { status: 409 };
}

export interface Sample {
  name: string;
  /** Makes a new, equal value on each call. */
  make: () => any;
  /** Asserts what deep equality does not see. */
  check?: (hit: any) => void;
}

/** Node's comparison, since jest's overlooks prototypes in places and is misled by a `constructor` key. */
export function expectSame(actual: unknown, expected: unknown) {
  if (isDeepStrictEqual(actual, expected)) return;
  expect(actual).toStrictEqual(expected);
  throw new Error('The values differ in a prototype, a symbol key or their bytes.');
}

/** Values that must survive every store with no set-up. */
export const samples: Sample[] = [
  ...[0, -0, false, '', null, undefined, NaN, -Infinity].map((value) => ({
    name: `the ${typeof value} ${Object.is(value, -0) ? '-0' : `"${value}"`}`,
    make: () => value,
  })),
  { name: 'text with an emoji and a lone surrogate', make: () => 'é😀\ud800\0' },
  { name: 'the largest 64-bit integer', make: () => 2n ** 63n - 1n },
  { name: 'a row', make: () => ({ id: 1, name: 'Ada', score: 0.5, tags: ['a', 'b'] }) },
  { name: 'empty containers', make: () => [{}, [], new Map(), new Set(), Buffer.alloc(0)] },
  { name: 'undefined members', make: () => ({ absent: undefined, list: [undefined] }) },
  {
    name: 'a nested Date beside text that looks like one',
    make: () => ({ order: { at: new Date(0), note: '1970-01-01T00:00:00.000Z' } }),
  },
  {
    name: 'a Buffer of all 256 bytes',
    make: () => Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)),
  },
  {
    name: 'typed arrays',
    make: () => [
      new Uint8Array([1, 2]),
      new Uint8ClampedArray([255]),
      new Float64Array([0.1, -0]),
      new BigInt64Array([-1n]),
      new Int16Array([1, 2, 3, 4]).subarray(1, 3),
    ],
  },
  {
    name: 'an ArrayBuffer and a DataView',
    make: () => [new Uint8Array([1, 2]).buffer, new DataView(new Uint8Array([1, 2, 3]).buffer, 1)],
  },
  { name: 'a RegExp', make: () => Object.assign(/a.b/gsu, { lastIndex: 2 }) },
  {
    name: 'a Map with object keys',
    make: () =>
      new Map<unknown, unknown>([
        [{ id: 1 }, [[1], 2]],
        [NaN, undefined],
      ]),
  },
  {
    name: 'a Set',
    make: () => new Set([2, '1', { id: 1 }]),
    check: (hit) => expect([...hit]).toEqual([2, '1', { id: 1 }]),
  },
  { name: 'a sparse array', make: () => Object.assign(new Array(5), { 1: { id: 1 } }) },
  { name: 'an array with a property', make: () => Object.assign([1], { meta: { total: 1 } }) },
  {
    name: 'an object with no prototype',
    make: () => Object.assign(Object.create(null), { nested: { id: 1 } }),
  },
  {
    name: 'a key named __proto__',
    make: () => JSON.parse('{"__proto__":{"admin":true},"inner":{"__proto__":null}}'),
    check: (hit) => {
      expect(Object.keys(hit)).toEqual(['__proto__', 'inner']);
      expect(hit.admin).toBeUndefined();
      expect('admin' in {}).toBe(false);
    },
  },
  {
    name: 'keys named like methods',
    make: () => ({ constructor: { id: 1 }, toString: 1, then: 2, next: 3, hasOwnProperty: [] }),
  },
  {
    name: 'class instances, nested and inherited',
    make: () => ({ staff: [new Employee('Ada')] }),
    check: (hit) => expect(hit.staff[0].initial).toBe('A'),
  },
  {
    name: 'a repeated reference',
    make: () => {
      const address = new Address('Paris');
      return { home: address, all: new Set([address]), visits: new Map([[address, 1]]) };
    },
    check: (hit) => {
      expect(hit.all.has(hit.home)).toBe(true);
      expect(hit.visits.get(hit.home)).toBe(1);
    },
  },
  {
    name: 'a circular entity graph',
    make: () => {
      const [ada, bob] = [new Person('Ada'), new Employee('Bob')];
      ada.friends.push(bob);
      bob.friends.push(ada);
      return ada;
    },
    check: (hit) => expect(hit.friends[0].friends[0]).toBe(hit),
  },
];

/** Values that must survive in memory. Other stores may refuse them, but not change them. */
export const memorySamples: Sample[] = [
  { name: 'a symbol', make: () => Symbol.for('value') },
  { name: 'a symbol key', make: () => ({ [Symbol.for('key')]: { id: 1 } }) },
  {
    name: 'a property that is not enumerable',
    make: () => Object.defineProperty(new Address('Rome'), 'secret', { value: { pin: 1 } }),
    check: (hit) =>
      expect(Object.getOwnPropertyDescriptor(hit, 'secret')).toEqual({
        value: { pin: 1 },
        writable: false,
        enumerable: false,
        configurable: false,
      }),
  },
  {
    name: 'frozen and sealed objects',
    make: () => Object.freeze({ list: Object.freeze([{ id: 1 }]), sealed: Object.seal({ id: 1 }) }),
    check: (hit) => {
      const parts = [hit, hit.list, hit.list[0], hit.sealed];
      expect(parts.map(Object.isFrozen)).toEqual([true, true, false, false]);
      expect(Object.isSealed(hit.sealed)).toBe(true);
    },
  },
  {
    name: 'subclasses of Array, Map and Set',
    make: () => [Page.from([{ id: 1 }]), new Index().set(1, {}), new Labels().add('a')],
  },
  {
    name: 'errors',
    make: () => [new Refusal('taken', { cause: { id: 1 } }), new AggregateError([new TypeError()])],
    check: ([refusal, aggregate]) => {
      expect(refusal.stack).toContain('samples.ts');
      expect(refusal.cause).toEqual({ id: 1 });
      expect(aggregate.errors[0]).toBeInstanceOf(TypeError);
    },
  },
  { name: 'values from outside the test realm', make: () => structuredClone(builtIns()) },
  { name: 'values from a realm of their own', make: runInNewContext(`(${builtIns.toString()})`) },
];

function builtIns() {
  return {
    at: new Date(5),
    map: new Map([[1, [2]]]),
    set: new Set([{}]),
    bytes: new Uint8Array(1),
  };
}
