// For a longer run, after a build: FUZZ_RUNS=200000 FUZZ_SEED=5000000 npm test -- test/fuzz
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const RUNS = Number(process.env.FUZZ_RUNS ?? 3_000);
const SEED = Number(process.env.FUZZ_SEED ?? 1);
const HEAP_CAP = '--max-old-space-size=128';
/** Only a hang takes this long. */
const WATCHDOG = 50_000 + 2 * RUNS;

const fixture = fileURLToPath(new URL('fuzz.fixture.js', import.meta.url));

describe(`each of ${RUNS} inputs from seed ${SEED} gives a result or a refusal of ours`, () => {
  it.each([
    ['expressions', ['INVALID_EXPRESSION', 'EXPRESSION_FAILED']],
    ['mutatedExpressions', ['INVALID_EXPRESSION', 'EXPRESSION_FAILED']],
    ['encoding', ['UNSTORABLE_VALUE']],
    ['decoding', ['UNREADABLE_ENTRY']],
    ['records', ['refused']],
    ['journals', ['refused']],
    ['notices', ['refused']],
    ['keys', ['INVALID_KEY']],
    ['tags', ['INVALID_KEY']],
    ['durations', ['INVALID_OPTION']],
    ['sql', []],
  ])(
    '%s',
    async (target, refusals) => {
      const { stdout } = await promisify(execFile)(
        process.execPath,
        [HEAP_CAP, fixture, target, String(RUNS), String(SEED)],
        { timeout: WATCHDOG, killSignal: 'SIGKILL' },
      );
      const { outcomes, faults } = JSON.parse(stdout);
      expect(faults).toEqual([]);
      expect(Object.keys(outcomes).sort()).toEqual([...refusals, 'result'].sort());
    },
    WATCHDOG + 5_000,
  );
});
