import { deepStrictEqual } from 'node:assert';
import type { CacheOptions } from 'nestjs-caching';
import { ENTRY_RULES } from './entry-rules.js';
import { Harness, type Rule } from './harness.js';
import { raceRules } from './race-rules.js';

export function storeContract(options: () => CacheOptions): void {
  const rules: Record<string, Rule> = {
    ...ENTRY_RULES,
    ...raceRules(async (harness, settings) => {
      const cache = await harness.cache(settings);
      return [cache, cache];
    }),
  };
  for (const [name, rule] of Object.entries(rules)) {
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
