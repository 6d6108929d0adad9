import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { HOST, until } from '../../test/support/servers/process.js';
import type { RedisServer } from '../../test/support/servers/redis.js';
import { App, type Urls } from './app.js';
import { type History, NEAR_LAG } from './history.js';
import { VICTIM } from './seed.js';
import type { Service } from './service.js';
import type { Tally } from './tally.js';
import type { Traffic } from './traffic.js';

const OUTAGE = 5_000;
/** For a process to give up a silent connection, and make another. */
const FAILOVER_WITHIN = 3_000;

export interface Fault {
  name: string;
  /** Resolves once what it broke runs again. */
  inject(): Promise<void>;
}

interface World {
  redis: Service;
  startRedis: () => Promise<RedisServer>;
  apps: App[];
  urls: Urls;
  history: History;
  traffic: Traffic;
  tally: Tally;
}

/** Only the last of `apps` is ever killed, and its successor takes its place. */
export function faults(world: World): Fault[] {
  const { redis, history, apps } = world;
  return [
    {
      name: 'freeze Redis',
      async inject() {
        const back = history.outage();
        redis.master.freeze();
        await sleep(OUTAGE);
        redis.master.thaw();
        back();
      },
    },
    {
      name: 'kill Redis',
      async inject() {
        const back = history.outage();
        await redis.master.kill();
        await sleep(OUTAGE);
        await redis.master.restart();
        back();
      },
    },
    {
      name: 'kill a writer',
      async inject() {
        const last = apps.length - 1;
        await killWriter(apps[last], world);
        apps[last] = await App.start(apps[last].name, world.urls);
      },
    },
    {
      name: 'restart Redis from a snapshot',
      async inject() {
        const back = history.outage();
        await redis.master.command('SAVE');
        await sleep(OUTAGE);
        await redis.master.restart();
        back();
      },
    },
    {
      name: 'freeze the master, and fail over',
      async inject() {
        const { master } = redis;
        // Made a replica by a command, so that it is a master after any later restart.
        const replica = await world.startRedis();
        await master.command('CONFIG', 'SET', 'repl-diskless-sync-delay', 0);
        await replica.command('REPLICAOF', HOST, master.port);
        await until(async () =>
          /master_link_status:up/.test(await replica.command('INFO', 'replication')),
        );
        const back = history.outage(FAILOVER_WITHIN);
        // From here on, it lacks the master's writes.
        await replica.command('REPLICAOF', 'NO', 'ONE');
        await sleep(1_000);
        master.freeze();
        await sleep(2_000);
        redis.master = replica;
        back();
        await sleep(FAILOVER_WITHIN + 2_000);
        await master.stop();
      },
    },
  ];
}

/** A lock holds its write back until it is dead, so that the write commits with nobody to evict. */
export async function killWriter(
  writer: App,
  { apps, urls, traffic, tally }: Pick<World, 'apps' | 'urls' | 'traffic' | 'tally'>,
): Promise<void> {
  const survivors = apps.filter((app) => app !== writer);
  const name = `victim ${Date.now()}`;
  const joins = (): Promise<string[]> =>
    Promise.all(survivors.map(async (app) => (await app.request('GET', '/posts')).text));
  const [locker, watcher] = [new pg.Client(urls.DATABASE_URL), new pg.Client(urls.DATABASE_URL)];
  await Promise.all([locker.connect(), watcher.connect()]);
  // Any other write would void the join too.
  traffic.restWriters(5_000);
  await sleep(1_000);
  await locker.query(`BEGIN; SELECT FROM users WHERE id = ${VICTIM} FOR UPDATE`);
  writer.request('PUT', `/users/${VICTIM}`, { name }).catch(() => undefined);
  await until(async () => (await watcher.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount);
  await writer.kill();
  await joins();
  await locker.query('COMMIT');
  const committedAt = performance.now();
  await until(async () => (await joins()).every((text) => text.includes(name)), NEAR_LAG).then(
    () =>
      tally.max(
        "ms, until a killed writer's row showed in the join",
        performance.now() - committedAt,
      ),
    () => tally.fail("a killed writer's row was missing from the join after a second"),
  );
  await Promise.all([locker.end(), watcher.end()]);
}
