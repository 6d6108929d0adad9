import { deepStrictEqual } from 'node:assert';
import type { CacheOptions } from 'nestjs-caching';
import { ENTRY_RULES } from './entry-rules.js';
import { Harness, type Rule } from './harness.js';
import { type Pair, raceRules } from './race-rules.js';

const oneApp: Pair = async (harness, settings) => {
  const cache = await harness.cache(settings);
  return [cache, cache];
};

const twoApps: Pair = async (harness, settings) => [
  await harness.cache({ ...settings, near: false }),
  await harness.cache({ ...settings, near: false }),
];

export function storeContract(options: () => CacheOptions, { acrossApps = true } = {}): void {
  const rules: [string, Rule][] = Object.entries({ ...ENTRY_RULES, ...raceRules(oneApp) });
  for (const [name, rule] of acrossApps ? Object.entries(raceRules(twoApps)) : []) {
    rules.push([`${name}, across two apps`, rule]);
  }
  for (const [name, rule] of rules) {
    it(name, async () => {
      const harness = new Harness(options);
      try {
        await rule(harness);
        deepStrictEqual(harness.errors, []);
      } finally {
        await harness.close();
      }
    });
  }
}
