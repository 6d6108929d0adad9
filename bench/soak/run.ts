/* npm run soak -- [--minutes 3] */
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { startPostgres } from '../../test/support/servers/postgres.js';
import { App } from './app.js';
import { type EarlierWriter, startEarlierWriter } from './earlier-writer.js';
import { faults } from './faults.js';
import { HeapWatch } from './heap-watch.js';
import { History, NEAR_LAG, REPLAY_WITHIN } from './history.js';
import { expectHits } from './hits.js';
import { soakReplicas } from './replicas.js';
import { seed } from './seed.js';
import { startService } from './service.js';
import { log, Tally } from './tally.js';
import { Traffic } from './traffic.js';

const ROWS = 40;
const ROUNDS_A_MINUTE = 3;
const ROUND = 60_000 / ROUNDS_A_MINUTE;
const SHORTEST_CALM = 10_000;
const WRITERS_REST = 4_000;

const { values } = parseArgs({ options: { minutes: { type: 'string', default: '3' } } });
const minutes = Number(values.minutes);
if (!Number.isInteger(minutes) || minutes < 3 || minutes > 1_440) {
  throw new Error('--minutes takes a whole number from 3 to 1440.');
}
// No server or app outlives this process, so exiting is enough.
setTimeout(
  () => {
    log('FAILED: the run did not end in time');
    process.exit(1);
  },
  (2 * minutes + 2) * 60_000,
).unref();

// The Redis helper picks a Jest `describe` as it loads, and there is no Jest here.
Object.assign(globalThis, { describe: {} });
const { startRedis } = await import('../../test/support/servers/redis.js');

const redis = await startService(await startRedis());
const postgres = await startPostgres();
const urls = { REDIS_URL: redis.url, DATABASE_URL: postgres.url };
const tally = new Tally();
const apps: App[] = [];
let traffic: Traffic | undefined;
let earlier: EarlierWriter | undefined;
try {
  apps.push(...(await Promise.all([1, 2, 3].map((n) => App.start(`app ${n}`, urls)))));
  const ids = Array.from({ length: ROWS }, (_, index) => index + 1);
  await seed(postgres.url, ids);
  const cleared = await apps[0].request('DELETE', '/caches');
  if (cleared.status >= 300) throw new Error(`The caches were not cleared: ${cleared.text}`);
  await sleep(NEAR_LAG);

  const history = new History(ids, tally);
  const heaps = new HeapWatch(apps.slice(0, -1));

  log('start the traffic');
  earlier = await startEarlierWriter(urls);
  traffic = new Traffic(apps, history, tally, earlier);
  const cycle = faults({ redis, startRedis, apps, urls, history, traffic, tally });
  traffic.restWriters(WRITERS_REST);
  await expectHits(apps, SHORTEST_CALM, 'before any fault', tally);

  for (let round = 0; round < minutes * ROUNDS_A_MINUTE; round++) {
    const fault = cycle[round % cycle.length];
    const end = performance.now() + ROUND;
    log(fault.name);
    tally.count(`faults: ${fault.name}`);
    await fault.inject();
    await sleep(REPLAY_WITHIN + NEAR_LAG);
    const calm = Math.max(SHORTEST_CALM, end - performance.now());
    traffic.restWriters(WRITERS_REST);
    await expectHits(apps, calm, `after "${fault.name}"`, tally);
    await heaps.sample();
  }
  heaps.check(ROUNDS_A_MINUTE, tally);
  await traffic.stop();
  await Promise.all(apps.map((app) => app.kill()));
  await soakReplicas(postgres.url, ids, minutes, tally);
} finally {
  await traffic?.stop();
  await earlier?.stop();
  await Promise.all(apps.map((app) => app.kill()));
  await Promise.all([redis.master.stop(), postgres.stop()]);
}
tally.print();
process.exitCode = tally.failures ? 1 : 0;
