import fc from 'fast-check';
import { ClassRegistry, ValueCodec, type ClassOption } from '../../lib/values/index.js';
import { Address } from '../values/samples.js';

export const SEED = 20_240_229;

/** The codec on its own, for checks that need more rounds than a server would allow. */
export function newCodec(classes?: ClassOption[]) {
  return new ValueCodec(new ClassRegistry(classes));
}

const anything = fc.anything({
  stringUnit: fc.integer({ min: 0, max: 0xffff }).map((unit) => String.fromCharCode(unit)),
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
  maxDepth: 3,
});

export const anyValue = fc.oneof(
  fc.jsonValue(),
  anything,
  anything.map((member) => {
    const address = Object.assign(new Address('Oslo'), { member, all: [member] });
    address.all.push(address);
    return address;
  }),
);
