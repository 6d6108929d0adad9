import fc from 'fast-check';
import { memorySamples, samples } from '../values/samples.js';
import { newCodec, SEED } from './values.js';

const unreadable = expect.objectContaining({ code: 'UNREADABLE_ENTRY' });

function graphBytes(graph: unknown, binary = Buffer.alloc(0)) {
  const text = Buffer.from(JSON.stringify(graph));
  const header = Buffer.alloc(5, 2);
  header.writeUInt32BE(text.length, 1);
  return Buffer.concat([header, text, binary]);
}

const one = (type: string, keys: unknown[], ...slots: unknown[]) => [
  [[type, '', true, keys]],
  [[0, ...slots]],
  [0],
];

it('answers mutated bytes with a value or one kind of error, and changes no prototype', () => {
  const codec = newCodec();
  const originals = [...samples, ...memorySamples].map(({ make }) => codec.encode(make()));
  const members = () => [Object, Array, Map].map(({ prototype }) => Reflect.ownKeys(prototype));
  const before = members();
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('0123456789[],"-e')));
  const edits = fc.array(fc.tuple(fc.nat(), byte), { minLength: 1, maxLength: 3 });

  fc.assert(
    fc.property(fc.constantFrom(...originals), edits, (original, changes) => {
      const bytes = Buffer.from(original);
      for (const [position, value] of changes) bytes[position % bytes.length] = value;
      try {
        codec.decode(bytes);
        return true;
      } catch (error: any) {
        return error.code === 'UNREADABLE_ENTRY';
      }
    }),
    { seed: SEED, numRuns: 20_000 },
  );
  expect(members()).toEqual(before);
});

it('refuses a graph that is cut short or has bytes left over', () => {
  const codec = newCodec();
  const bytes = codec.encode({ at: new Date(0), data: Buffer.from('abc') });
  for (let length = 0; length < bytes.length; length++) {
    expect(() => codec.decode(bytes.subarray(0, length))).toThrow(unreadable);
  }
  expect(() => codec.decode(Buffer.concat([bytes, bytes]))).toThrow(unreadable);
});

it.each([
  ['a global that is not in the format', one('Function', [], 'return 1')],
  ['an inherited name as a type', one('constructor', [])],
  ['a reference to no row', one('Array', [], [7])],
  ['a reference by name', one('Array', [], ['length'])],
  ['an object as a slot', one('Array', [], { length: 1 })],
  ['more bytes than there are', one('Buffer', [], 2 ** 31)],
  ['a negative number of bytes', one('Buffer', [], -1)],
  ['a key without a value', one('Object', ['a', 'b'], 1)],
  ['a key twice', one('Object', ['a', 'a'], 1, 2)],
  ['half an entry of a Map', one('Map', [], 1)],
  ['a length as text', one('Array', [['length', 1]], '30000000')],
  ['a class as a method', one('Object', ['then'], ['class', 'Any#000000000000'])],
])('refuses %s', (_, graph) => {
  expect(() => newCodec().decode(graphBytes(graph))).toThrow(unreadable);
});

it.each([
  ['long arrays', ['Array', '', true, [['length', 1]]], [0, 30_000_000], 50],
  ['far indexes', ['Object', '', true, ['1000']], [0, 1], 50_000],
])('allocates no holes for %s', (_, shape, row, count) => {
  const rows = Array.from({ length: count }, () => row);
  const list = [1, ...rows.map((_, index) => [index])];
  const bytes = graphBytes([[shape, ['Array', '', true, []]], [...rows, list], [count]]);

  const before = process.memoryUsage().heapUsed;
  const value = newCodec().decode(bytes) as unknown[];
  expect(process.memoryUsage().heapUsed - before).toBeLessThan(100e6);
  expect(value.length).toBe(count);
});

it('runs no constructor and no setter', () => {
  const calls: string[] = [];
  class Guarded {
    aaaa = 1;
    constructor() {
      calls.push('constructor');
    }
    set role(_: unknown) {
      calls.push('setter');
    }
  }
  const codec = newCodec([Guarded]);
  const text = codec.encode(new Guarded()).toString('latin1');
  calls.length = 0;

  const copy = codec.decode(Buffer.from(text.replace('"aaaa"', '"role"'), 'latin1'));
  expect(copy).toBeInstanceOf(Guarded);
  expect(calls).toEqual([]);
});

it('keeps the stored text out of the error', () => {
  const decode = () => newCodec().decode(Buffer.from('\x01hunter2'));
  expect(decode).toThrow(unreadable);
  expect(decode).not.toThrow(/hunter2/);
  expect(decode).not.toThrow(expect.objectContaining({ cause: expect.anything() }));
});
