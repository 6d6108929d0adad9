/* What the library adds to the least that a cache can do, on a value so small that it hides nothing. */
import { strictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import {
  CAPACITY,
  connect,
  each,
  finder,
  type Library,
  ours,
  PEERS,
  provide,
} from '../libraries.js';
import { type Contender, type Environment, OURS, SLICE, type Suite } from '../suite.js';
import { type Find, hits, inParts, row, type Row, TTL } from '../workload.js';

const SHARING = `${OURS}, copy: false`;
const NEAR = `${OURS}, near`;
const BY_HAND = 'hand-written';
const MANY_ROUNDS = { rounds: 175, launches: 7 };

function smallRow(id: number): Omit<Row, 'bio'> {
  const { name, email, active, score, roles } = row(id);
  return { id, name, email, active, score, roles };
}

const lruByHand: Library = (load, _, max = CAPACITY) => {
  const cache = new LRUCache<number, object>({ max, ttl: TTL });
  return provide({
    async find(id) {
      const hit = cache.get(id);
      if (hit !== undefined) return hit;
      const value = (await load(id)) as object;
      cache.set(id, value);
      return value;
    },
    remove: (id) => Promise.resolve(cache.delete(id)),
  });
};

const redisByHand: Library = (load, redis) => {
  const client = connect(redis as Environment);
  const keyOf = (id: number): string => `${redis?.prefix}:${id}`;
  return provide({
    async find(id) {
      const text = await client.get(keyOf(id));
      if (text !== null) return JSON.parse(text) as unknown;
      const value = await load(id);
      await client.set(keyOf(id), JSON.stringify(value));
      return value;
    },
    remove: (id) => client.del(keyOf(id)),
  });
};

async function hitting(library: Library, redis?: Environment): Promise<Contender> {
  const make = (load: Find): Promise<Find> => finder(library(load, redis));
  return inParts({ 'µs a hit': await hits(make, smallRow, 1, SLICE) });
}

export const leastHit: Suite = {
  title: 'A small row in memory',
  ...MANY_ROUNDS,
  contenders: {
    [BY_HAND]: () => hitting(lruByHand),
    [SHARING]: () => hitting(ours({ copy: false })),
    'layered-loader': () => hitting(PEERS['layered-loader']),
    'cache-manager': () => hitting(PEERS['cache-manager']),
    [OURS]: () => hitting(ours()),
    [NEAR]: (redis) => hitting(ours({ near: true }), redis),
  },
  pairs: [
    [SHARING, BY_HAND],
    [SHARING, 'layered-loader'],
    [OURS, 'cache-manager'],
    [NEAR, OURS],
  ],
};

export const loneHit: Suite = {
  title: 'A small row on Redis, one caller',
  ...MANY_ROUNDS,
  contenders: {
    [BY_HAND]: (redis) => hitting(redisByHand, redis),
    [OURS]: (redis) => hitting(ours(), redis),
  },
  pairs: [[OURS, BY_HAND]],
};

async function bytesInUse(): Promise<number> {
  for (let pass = 0; pass < 3; pass++) {
    gc?.();
    await sleep(5);
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** All entries share one value, so what grows is the bookkeeping. */
async function bytesOfEntry(library: Library): Promise<number> {
  const [entries, value] = [200_000, smallRow(0)];
  await (await library(() => Promise.resolve(value), undefined, 10)).find(0);
  let loads = 0;
  const before = await bytesInUse();
  const users = await library(() => (loads++, Promise.resolve(value)), undefined, entries);
  for (let id = 0; id < entries; id++) await users.find(id);
  const bytes = (await bytesInUse()) - before;
  await users.find(0);
  strictEqual(loads, entries);
  return bytes / entries;
}

export const footprint: Suite = {
  title: 'Memory beyond the values, at 200,000 entries',
  rounds: 1,
  contenders: each(
    { [BY_HAND]: lruByHand, [OURS]: ours({ copy: false }) },
    (library) => () => Promise.resolve(inParts({ 'bytes an entry': () => bytesOfEntry(library) })),
  ),
};
