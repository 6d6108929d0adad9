import { strict as assert } from 'node:assert';
import { ClassRegistry, ValueCodec } from '../../../dist/esm/values/index.js';
import { mutateBytes, mutateJson, noise } from '../mutations.js';
import { anyValue, Money } from '../values.js';

const GRAPH_FORM = 2;
const HEADER_BYTES = 5;

const codec = new ValueCodec(
  new ClassRegistry([
    { type: Money, encode: (money) => money.toJSON(), decode: (cents) => new Money(cents) },
  ]),
);

function validBytes(random) {
  for (;;) {
    try {
      return codec.encode(anyValue(random));
    } catch (error) {
      if (error.code !== 'UNSTORABLE_VALUE') throw error;
    }
  }
}

function mutateGraph(random, bytes) {
  if (bytes[0] !== GRAPH_FORM) return mutateBytes(random, bytes);
  const end = HEADER_BYTES + bytes.readUInt32BE(1);
  const graph = JSON.parse(bytes.toString('utf8', HEADER_BYTES, end));
  const text = Buffer.from(JSON.stringify(mutateJson(random, graph)));
  const header = Buffer.alloc(HEADER_BYTES, GRAPH_FORM);
  header.writeUInt32BE(text.length, 1);
  const mutated = Buffer.concat([header, text, bytes.subarray(end)]);
  return random.oneIn(3) ? mutateGraph(random, mutated) : mutated;
}

export const encoding = {
  codes: ['UNSTORABLE_VALUE'],
  make: anyValue,
  run(value) {
    const bytes = codec.encode(value);
    assert.deepEqual(codec.encode(codec.decode(bytes)), bytes);
  },
};

export const decoding = {
  codes: ['UNREADABLE_ENTRY'],
  make: (random) =>
    random.either(
      () => mutateGraph(random, validBytes(random)),
      () => mutateGraph(random, validBytes(random)),
      () => mutateBytes(random, validBytes(random)),
      () => Buffer.concat([Buffer.of(random.below(4)), noise(random, 40)]),
    ),
  run: (bytes) => void codec.decode(bytes),
};
