import { setTimeout as sleep } from 'node:timers/promises';
import type { App, Stats } from './app.js';
import type { Tally } from './tally.js';

/** `reports` has no near cache, so its hits show that a process reaches Redis. */
const CACHES = ['users', 'lists', 'reports'];

/** Checks that each cache of each process has hits in the next `duration` milliseconds. */
export async function expectHits(
  apps: readonly App[],
  duration: number,
  when: string,
  tally: Tally,
): Promise<void> {
  const before = await Promise.all(apps.map((app) => app.stats()));
  await sleep(duration);
  const after = await Promise.all(apps.map((app) => app.stats()));
  for (const [index, app] of apps.entries()) {
    for (const cache of CACHES) {
      const gain = (count: keyof Stats): number =>
        after[index].get(cache)![count] - before[index].get(cache)![count];
      tally.count(`hits between faults: ${cache}`, gain('hits'));
      if (gain('hits') > 0) continue;
      const instead = `${gain('misses')} misses and ${gain('errors')} errors`;
      tally.fail(`${app.name} had no hit in ${cache} ${when}, but ${instead}`);
    }
  }
}
