/* Three replicas that cache in memory, and hear of each other's writes only through the feed. */
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { App } from './app.js';
import { killWriter } from './faults.js';
import { History, NEAR_LAG } from './history.js';
import { seed } from './seed.js';
import { log, type Tally } from './tally.js';
import { Traffic } from './traffic.js';

const CALM = 10_000;
/** Far more than tracking by table could get under these writes. */
const LEAST_HIT_SHARE = 0.2;

export async function soakReplicas(
  databaseUrl: string,
  ids: readonly number[],
  rounds: number,
  tally: Tally,
): Promise<void> {
  log('start three replicas with no Redis');
  const urls = { REDIS_URL: '', DATABASE_URL: databaseUrl };
  await seed(databaseUrl, ids);
  const apps = await Promise.all([1, 2, 3].map((n) => App.start(`replica ${n}`, urls)));
  const admin = new pg.Client(databaseUrl);
  await admin.connect();
  const traffic = new Traffic(apps, new History(ids, tally), tally);
  try {
    for (let round = 0; round < rounds; round++) {
      const fault = round % 2 === 0 ? 'cut the listeners' : 'kill a replica';
      log(fault);
      tally.count(`faults: ${fault}`);
      if (round % 2 === 0)
        await admin.query(
          "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query = 'SELECT 1'",
        );
      else {
        await killWriter(apps[2], { apps, urls, traffic, tally });
        apps[2] = await App.start(apps[2].name, urls);
      }
      await sleep(NEAR_LAG + CALM);
      const before = (await apps[0].stats()).get('lists')!;
      await sleep(CALM);
      const after = (await apps[0].stats()).get('lists')!;
      const [hits, misses] = [after.hits - before.hits, after.misses - before.misses];
      tally.count('hits of a replica in memory', hits);
      if (hits < LEAST_HIT_SHARE * (hits + misses))
        tally.fail(`${apps[0].name} had ${hits} hits and ${misses} misses after "${fault}"`);
    }
  } finally {
    await traffic.stop();
    await Promise.all([admin.end(), ...apps.map((app) => app.kill())]);
  }
}
