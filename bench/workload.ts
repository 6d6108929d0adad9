import { deepStrictEqual, strictEqual } from 'node:assert';
import { type Contender, type Figures, ROUND } from './suite.js';

export const KEYS = 1_000;
export const TTL = 3_600_000;

export interface Row {
  id: number;
  name: string;
  email: string;
  active: boolean;
  score: number;
  roles: string[];
}

export function row(id: number): Row {
  return {
    id,
    name: `User ${id}`,
    email: `user${id}@example.com`,
    active: true,
    score: id * 7,
    roles: ['reader', 'editor'],
  };
}

// In one piece, as text from a database is.
const BIO = Buffer.alloc(200, 'Writes about databases, and reads about caches. ').toString();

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

export function list(id: number): Row[] {
  return Array.from({ length: 100 }, (_, index) => row(id + index));
}

/** Calls per second, from so many callers that each wait for their last call. */
export async function rate(call: (index: number) => unknown, callers: number): Promise<number> {
  let calls = 0;
  const startedAt = performance.now();
  const caller = async (): Promise<void> => {
    for (let turn = 1; performance.now() - startedAt < ROUND; turn++) {
      for (let burst = callers === 1 ? 200 : 10; burst > 0; burst--) await call(calls++);
      // Timers must run, as they do in a server: peers keep their clocks by them.
      if (callers === 1 && turn % 10 === 0) await new Promise(setImmediate);
    }
  };
  await Promise.all(Array.from({ length: callers }, caller));
  return (calls / (performance.now() - startedAt)) * 1_000;
}

export type Find = (id: number) => Promise<unknown>;

/** Measures hits, and checks before and after that they are right and that nothing was loaded. */
export async function hits(
  make: (load: Find) => Promise<Find>,
  valueOf: (id: number) => unknown,
  callers: number,
): Promise<Contender> {
  let loads = 0;
  const find = await make((id) => (loads++, Promise.resolve(valueOf(id))));
  const check = async (): Promise<void> => {
    for (let id = 0; id < KEYS; id++) {
      const value = await find(id);
      if (id % 50 === 0) deepStrictEqual(value, valueOf(id));
    }
  };
  await check();
  await check();
  return {
    async round(): Promise<Figures> {
      const before = loads;
      const perSecond = await rate((index) => find(index % KEYS), callers);
      await check();
      strictEqual(loads, before, 'a hit ran the method');
      return callers === 1 ? { 'ns a call': 1e9 / perSecond } : { 'calls a second': perSecond };
    },
  };
}
