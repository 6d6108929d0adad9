/*
 * Usage: node fuzz.fixture.js <target> <runs> <seed>. Prints how often each outcome occurred.
 * A target has `make(random)`, which gives an input, `run(input)`, and the `codes` it may throw.
 * Input n has the seed `seed + n`, so one run with that seed repeats it.
 */
import { inspect } from 'node:util';
import { CachingError } from '../../dist/esm/util/errors.js';
import { seeded } from './random.js';
import * as codec from './targets/codec.js';
import * as durations from './targets/durations.js';
import * as expressions from './targets/expressions.js';
import * as journals from './targets/journals.js';
import * as keys from './targets/keys.js';
import * as records from './targets/records.js';
import * as sql from './targets/sql.js';

const MAX_FAULTS = 5;

const targets = {
  ...codec,
  ...durations,
  ...expressions,
  ...journals,
  ...keys,
  ...records,
  ...sql,
};
const { make, run, codes } = targets[process.argv[2]];
const [runs, first] = process.argv.slice(3).map(Number);
const outcomes = {};
const faults = [];

for (let seed = first; seed < first + runs && faults.length < MAX_FAULTS; seed++) {
  const input = make(seeded(seed));
  let outcome;
  try {
    outcome = (await run(input)) ?? 'result';
  } catch (error) {
    outcome = error instanceof CachingError && codes.includes(error.code) ? error.code : 'fault';
    if (outcome === 'fault') faults.push({ seed, input: inspect(input), error: inspect(error) });
  }
  outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
}
console.log(JSON.stringify({ outcomes, faults }));
