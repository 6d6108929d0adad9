import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { bootFinder } from './support.js';

// Few atoms, made of the characters that keys are written with, so that near misses are common.
const text = fc.string({ unit: fc.constantFrom(...'17a,:"\\[]{}()~\'#@'), maxLength: 3 });
const { value } = fc.letrec<{ value: unknown }>((tie) => ({
  value: fc.oneof(
    { maxDepth: 3, depthSize: 'small' },
    fc.constantFrom(1, 7, 17, '1', '7', 1n, 7n, null, 'null', undefined, true, 'true', NaN, ''),
    text,
    fc.constantFrom(1, 7).map((time) => new Date(time)),
    text.map((content) => Buffer.from(content)),
    fc.array(tie('value'), { maxLength: 2 }),
    fc.dictionary(text, tie('value'), { maxKeys: 2, noNullPrototype: true }),
    fc.array(tie('value'), { maxLength: 2 }).map((items) => new Set(items)),
    fc.array(fc.tuple(text, tie('value')), { maxLength: 2 }).map((entries) => new Map(entries)),
  ),
}));
const calls = fc.array(fc.array(value, { maxLength: 2 }), { minLength: 50, maxLength: 100 });

it.each([undefined, 'tenant'])(
  'never lets different values answer for each other (partition: %s)',
  async (partition) => {
    const { service, cache } = await bootFinder({ defaults: { partition: () => partition } });

    const property = fc.asyncProperty(calls, async (list) => {
      await cache().clear();
      const askedBy = new Map<number, unknown[]>();
      for (const args of list) {
        const answer = service.find(...args);
        if (!askedBy.has(answer)) askedBy.set(answer, args);
        if (!isDeepStrictEqual(askedBy.get(answer), args)) return false;
        if (service.find(...args) !== answer) return false;
      }
      return true;
    });
    await fc.assert(property, { seed: 20_240_607, numRuns: 200 });
  },
);
