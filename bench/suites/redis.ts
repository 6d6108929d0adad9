import { ok } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, each, finder, type Library, ours, PEERS, redisOptions } from '../libraries.js';
import { type Contender, type Environment, type Figures, OURS, type Suite } from '../suite.js';
import { entity, type Find, hits, KEYS, rate, row } from '../workload.js';

const LIBRARIES = { [OURS]: ours(), ...PEERS };

const onRedis =
  (callers: number) =>
  (library: Library) =>
  (redis: Environment): Promise<Contender> => {
    redisOptions.enableAutoPipelining = callers > 1;
    return hits((load) => finder(library(load, redis)), row, callers);
  };

const bare = (redis: Environment, load: Find): Promise<Find> => {
  const client = connect(redis);
  return Promise.resolve(async (id) => {
    const text = await client.get(`${redis.prefix}:${id}`);
    if (text !== null) return JSON.parse(text) as unknown;
    const value = await load(id);
    await client.set(`${redis.prefix}:${id}`, JSON.stringify(value));
    return value;
  });
};

export const redisMany: Suite = {
  title: 'Redis hit, 64 callers',
  contenders: each(LIBRARIES, onRedis(64)),
};

export const redisOne: Suite = {
  title: 'Redis hit, one caller',
  contenders: {
    ...each({ ...LIBRARIES, [`${OURS}, tagged`]: ours({}, { tags: ['users'] }) }, onRedis(1)),
    'bare GET and JSON.parse': (redis) => hits((load) => bare(redis, load), row, 1),
  },
};

export const redisWrites: Suite = {
  title: 'Redis miss, put and eviction of an entity, 64 callers',
  rounds: 5,
  contenders: each(LIBRARIES, (library) => async (redis: Environment) => {
    redisOptions.enableAutoPipelining = true;
    let loads = 0;
    const users = await library((id) => (loads++, Promise.resolve(entity(id))), redis);
    const time = async (call: (index: number) => unknown): Promise<number> =>
      1e6 / (await rate(call, 64));
    let fresh = 0;
    return {
      async round(): Promise<Figures> {
        const [from, before] = [fresh, loads];
        const figures: Figures = { 'µs a miss': await time(() => users.find(fresh++)) };
        ok(loads - before === fresh - from, 'a miss did not load');
        if (users.save)
          figures['µs a put'] = await time((index) => users.save?.(from + (index % KEYS)));
        figures['µs an eviction'] = await time((index) => users.remove(from + (index % KEYS)));
        const loaded = loads;
        await users.find(from);
        ok(loads === loaded + 1, 'an eviction did not evict');
        return figures;
      },
    };
  }),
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
