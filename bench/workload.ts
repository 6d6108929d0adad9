import { strictEqual } from 'node:assert';
import type { Service } from './libraries.js';
import { type Contender, ROUND } from './suite.js';

export const KEYS = 1_000;
export const TTL = 3_600_000;

// In one piece, as text from a database is.
const BIO = Buffer.alloc(200, 'Writes about databases, and reads about caches. ').toString();

export interface Row {
  id: number;
  name: string;
  email: string;
  active: boolean;
  score: number;
  roles: string[];
  bio: string;
}

/** Plain data, of 310 bytes as JSON. */
export function row(id: number): Row {
  return {
    id,
    name: `User ${id}`,
    email: `user${id}@example.com`,
    active: true,
    score: id * 7,
    roles: ['reader', 'editor'],
    bio: BIO,
  };
}

export class Profile {
  city = 'Lisbon';
  locale = 'pt-PT';
}

export class User {
  name: string;
  email: string;
  active = true;
  bio = BIO;
  createdAt: Date;
  updatedAt: Date;
  profile = new Profile();

  constructor(public id: number) {
    this.name = `User ${id}`;
    this.email = `user${id}@example.com`;
    this.createdAt = new Date(1.7e12 + id * 1_000);
    this.updatedAt = new Date(1.8e12 + id * 1_000);
  }
}

export const entity = (id: number): User => new User(id);

export const page = (id: number): User[] =>
  Array.from({ length: 25 }, (_, index) => entity(id + index));

/** Calls per second, from so many callers that each wait for their last call. */
export async function rate(
  call: (index: number) => unknown,
  callers: number,
  duration = ROUND,
): Promise<number> {
  let calls = 0;
  const startedAt = performance.now();
  const caller = async (): Promise<void> => {
    for (let turn = 1; performance.now() - startedAt < duration; turn++) {
      for (let burst = callers === 1 ? 200 : 10; burst > 0; burst--) await call(calls++);
      // Timers must run, as they do in a server: peers keep their clocks by them.
      if (callers === 1 && turn % 10 === 0) await new Promise(setImmediate);
    }
  };
  await Promise.all(Array.from({ length: callers }, caller));
  return (calls / (performance.now() - startedAt)) * 1_000;
}

export type Find = (id: number) => Promise<unknown>;

/** Microseconds a call. */
export const time = async (
  call: (index: number) => unknown,
  callers: number,
  duration?: number,
): Promise<number> => 1e6 / (await rate(call, callers, duration));

/** Gives a function that times hits. It checks before and after that they are right, and that nothing was loaded. */
export async function hits(
  make: (load: Find) => Promise<Find>,
  valueOf: (id: number) => unknown,
  callers: number,
  duration?: number,
): Promise<() => Promise<number>> {
  let loads = 0;
  const find = await make((id) => (loads++, Promise.resolve(valueOf(id))));
  const check = async (step: number): Promise<void> => {
    for (let id = 0; id < KEYS; id += step) {
      // Peers give Dates back as text, and instances as plain objects.
      strictEqual(JSON.stringify(await find(id)), JSON.stringify(valueOf(id)));
    }
  };
  await check(1);
  return async () => {
    const before = loads;
    const taken = await time((index) => find(index % KEYS), callers, duration);
    await check(50);
    strictEqual(loads, before, 'a hit ran the method');
    return taken;
  };
}

/** By the name of a figure, what measures it. */
export type Timers = Record<string, (() => Promise<number>) | undefined>;

/** Each timer is one part of a round. */
export function inParts(timers: Timers): Contender {
  return {
    async round(part) {
      const [name, timer] = Object.entries(timers)[part];
      return timer ? { [name]: await timer() } : {};
    },
  };
}

/** Times a miss, a put and an eviction of an entity, in that order. In memory, the cache is full. */
export async function writes(
  make: (load: Find) => Promise<Service>,
  callers: number,
): Promise<Timers> {
  let [loads, from, fresh] = [0, 0, 0];
  const users = await make((id) => (loads++, Promise.resolve(entity(id))));
  return {
    async miss() {
      const before = loads;
      from = fresh;
      const taken = await time(() => users.find(fresh++), callers);
      strictEqual(loads - before, fresh - from, 'a miss did not load');
      return taken;
    },
    put: users.save && (() => time((index) => users.save?.(from + (index % KEYS)), callers)),
    async eviction() {
      const taken = await time((index) => users.remove(from + (index % KEYS)), callers);
      const before = loads;
      await users.find(from);
      strictEqual(loads, before + 1, 'an eviction did not evict');
      return taken;
    },
  };
}

/** Ids from 0 to `count`, of which the low ones are far more likely. */
export const skewed = (count: number): number => Math.floor(count ** Math.random()) - 1;
