import { setTimeout as sleep } from 'node:timers/promises';
import { connect, each, finder, ours, PEERS, redisOptions } from '../libraries.js';
import { type Environment, type Figures, OURS, type Suite } from '../suite.js';
import { entity, hits, inParts, page, rate, row, skewed, writes } from '../workload.js';

const LIBRARIES = { [OURS]: ours(), ...PEERS };
const CALLERS = 64;

export const redis: Suite = {
  title: 'On Redis, 64 callers: µs a call',
  parts: 6,
  launches: 3,
  contenders: each(LIBRARIES, (library) => async (environment: Environment) => {
    redisOptions.enableAutoPipelining = true;
    const apart = (name: string): Environment => ({
      ...environment,
      prefix: environment.prefix + name,
    });
    return inParts({
      hit: await hits((load) => finder(library(load, apart('e'))), entity, CALLERS),
      'hit of a page': await hits((load) => finder(library(load, apart('p'))), page, CALLERS),
      'hit of a plain row': await hits((load) => finder(library(load, apart('r'))), row, CALLERS),
      ...(await writes((load) => library(load, apart('w')), CALLERS)),
    });
  }),
};

export const mixed: Suite = {
  title:
    'Redis 1 ms away, 64 callers: 90% reads of 10,000 skewed keys, 10% evictions, and a 2 ms load',
  rounds: 5,
  contenders: each(
    { ...LIBRARIES, [`${OURS}, near`]: ours({ near: true }) },
    (library) => async (environment: Environment) => {
      redisOptions.enableAutoPipelining = true;
      const users = await library((id) => sleep(2, entity(id)), {
        ...environment,
        redisPort: environment.distantPort,
      });
      // So that it measures a cache in use, and not how fast one fills.
      for (let from = 0; from < 10_000; from += 500)
        await Promise.all(Array.from({ length: 500 }, (_, index) => users.find(from + index)));
      const step = (): Promise<unknown> =>
        Math.random() < 0.1 ? users.remove(skewed(10_000)) : users.find(skewed(10_000));
      return { round: async () => ({ 'calls a second': await rate(step, CALLERS) }) };
    },
  ),
};

const HOT_ROWS = 20;
const RAISE =
  "if tonumber(redis.call('GET', KEYS[1]) or 0) < tonumber(ARGV[1]) then redis.call('SET', KEYS[1], ARGV[1]) end";

/**
 * A row is a version number. A writer raises it, evicts, and then notes that the eviction is done. A
 * read is stale if it gives less than what was noted before it began.
 */
export const fleet: Suite = {
  title: 'Four processes on 20 hot rows, with 5% writes and a 2 ms load',
  processes: 4,
  rounds: 3,
  contenders: each(LIBRARIES, (library) => async (redis: Environment) => {
    const database = connect(redis);
    const keyOf = (table: string, id: number): string => `database:${redis.prefix}:${table}:${id}`;
    let figures: Figures = {};
    const users = await library(async (id) => {
      figures['source loads']++;
      const version = Number(await database.get(keyOf('row', id)));
      await sleep(2);
      return { version };
    }, redis);

    const step = async (): Promise<void> => {
      const id = Math.floor(Math.random() * HOT_ROWS);
      if (Math.random() < 0.05) {
        const version = await database.incr(keyOf('row', id));
        await users.remove(id);
        await database.eval(RAISE, 1, keyOf('evicted', id), version);
        return;
      }
      const least = Number(await database.get(keyOf('evicted', id)));
      const { version } = (await users.find(id)) as { version: number };
      figures.reads++;
      if (version < least) figures['stale reads']++;
    };
    return {
      async round() {
        figures = { reads: 0, 'stale reads': 0, 'source loads': 0 };
        const caller = async (): Promise<void> => {
          for (let steps = 0; steps < 250; steps++) await step();
        };
        await Promise.all(Array.from({ length: 8 }, caller));
        return figures;
      },
    };
  }),
};
