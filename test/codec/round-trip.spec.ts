import { inspect } from 'node:util';
import fc from 'fast-check';
import { UNKNOWN_CLASS } from '../../lib/values/index.js';
import { expectSame, memorySamples, samples } from '../values/samples.js';
import { anyValue, newCodec, SEED } from './values.js';

function roundTrip(value: unknown): any {
  const codec = newCodec();
  return codec.decode(codec.encode(value));
}

const isForeign = ({ name }: { name: string }) => name.includes('realm');

it.each([...samples, ...memorySamples.filter((sample) => !isForeign(sample))])(
  'keeps $name',
  ({ make, check }) => {
    const copy = roundTrip(make());
    expectSame(copy, make());
    check?.(copy);
  },
);

it.each(memorySamples.filter(isForeign))('rebuilds $name in its own', ({ make }) => {
  const bytes = newCodec().encode(make());
  expectSame(newCodec().decode(bytes), {
    at: new Date(5),
    map: new Map([[1, [2]]]),
    set: new Set([{}]),
    bytes: new Uint8Array(1),
  });
});

it('keeps any value', () => {
  // Printed, because Node's comparison takes two invalid Dates to differ.
  const print = (value: unknown) =>
    inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null });
  fc.assert(
    fc.property(anyValue, (value) => print(roundTrip(value)) === print(value)),
    { seed: SEED, numRuns: 3_000 },
  );
});

it('keeps a chain of 50,000 objects', () => {
  let chain: unknown = null;
  for (let i = 0; i < 50_000; i++) chain = { next: chain };

  let length = 0;
  for (let link = roundTrip(chain); link; link = link.next) length++;
  expect(length).toBe(50_000);
});

it('keeps far indexes and the length of a sparse array', () => {
  const make = () => [
    Object.assign(new Array(1e9), { 70_000: 1 }),
    { 5_000: 1, 4294967294: 2 },
    1n,
  ];
  const [list, object] = roundTrip(make());
  expect([list.length, Object.entries(list)]).toEqual([1e9, [['70000', 1]]]);
  expectSame(object, make()[1]);
});

it('keeps an instance that names its class in an own property, as decimals do', () => {
  function Decimal(this: any, digits: number[]) {
    this.constructor = Decimal;
    this.digits = digits;
  }
  Decimal.prototype = { plus: () => 0 };
  const value = Reflect.construct(Decimal, [[1, 5]]);

  expectSame(roundTrip(value), value);
  expect(newCodec().decode(newCodec().encode(value))).toBe(UNKNOWN_CLASS);
});

it('writes plain data as JSON, and binary data as it is', () => {
  expect(
    newCodec()
      .encode({ id: 1, tags: ['a'] })
      .toString(),
  ).toBe('\x01{"id":1,"tags":["a"]}');
  expect(newCodec().encode(Buffer.alloc(10_000, 255)).length).toBeLessThan(10_100);
});

it.each([
  ['a function', () => 'hunter2', /is a function/],
  ['a method of a literal', { secret: 'hunter2', run() {} }, /function or an accessor/],
  ['a local symbol', [Symbol('hunter2')], /Symbol\.for/],
  ['a local symbol as a key', { [Symbol('hunter2')]: 1 }, /Symbol\.for/],
  ['an iterator', { rows: ['hunter2'].values() }, /stream or an iterator/],
  ['native state', new Blob(['hunter2']), /type: Blob, encode, decode/],
  ['a data prototype', Object.create({ secret: 'hunter2' }), /named class/],
  ['an anonymous class', new (class {})(), /named class/],
])('refuses %s', (_, value, why) => {
  const encode = () => newCodec().encode(value);
  expect(encode).toThrow(expect.objectContaining({ code: 'UNSTORABLE_VALUE' }));
  expect(encode).toThrow(why);
  expect(encode).not.toThrow(/hunter2/);
});
