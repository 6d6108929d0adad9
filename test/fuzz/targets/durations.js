import { strict as assert } from 'node:assert';
import { duration } from '../../../dist/esm/options/duration.js';
import { mutateText } from '../mutations.js';
import { anyValue } from '../values.js';

const NUMBERS = [
  '0',
  '1',
  '30',
  '1.5',
  '.5',
  '-1',
  '1e3',
  '0.0000001',
  'Infinity',
  '9'.repeat(400),
];
const UNITS = ['', 'ms', 's', ' sec', 'M', ' minutes ', 'h', ' days', 'w', 'y', 'mo'];

const term = (random) => random.pick(NUMBERS) + random.pick(UNITS);
const terms = (random) => term(random) + random.some(2, () => term(random)).join('');
const text = (random) => random.pick(['', '', 'P', 'PT', '-P1DT']) + terms(random);

export const durations = {
  codes: ['INVALID_OPTION'],
  make: (random) =>
    random.either(
      () => text(random),
      () => mutateText(random, text(random), [...NUMBERS, ...UNITS, '.', ' ']),
      () => anyValue(random, 1),
    ),
  run(input) {
    const milliseconds = duration(input, 'ttl');
    assert.ok(typeof milliseconds === 'number' && milliseconds > 0);
  },
};
