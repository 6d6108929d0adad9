/* Twenty callers share a pool of two, through an ORM that is set up by its line in the docs. */
import { randomInt } from 'node:crypto';
import { compileFunction } from 'node:vm';
import mysql from 'mysql2';
import { mongooseChanges } from 'nestjs-caching/mongoose';
import { mysql2Changes } from 'nestjs-caching/mysql2';
import { pgChanges } from 'nestjs-caching/pg';
import pg from 'pg';
import { sourcesInDocs } from '../docs/pages.js';
import { UNDO, undone } from '../tables/blog.fixture.js';
import { appOn } from '../tables/subjects.js';

export const IDS = [1, 2, 3, 4, 5, 6, 7, 8];
export const TABLES = ['lefts', 'rights'] as const;
const ROLLED_BACK = 1_000_000;

/** Each table has a counter `n` for each id, and a view `<table>_view` of them. `tx` is a transaction, if any. */
export interface CounterOrm {
  read(table: string, id: number, tx?: any): PromiseLike<number>;
  add(table: string, id: number, by: number, tx?: any): PromiseLike<unknown>;
  transaction(work: (tx: any) => Promise<unknown>): PromiseLike<unknown>;
  close(): Promise<unknown>;
  /** For Mongoose. */
  connection?: unknown;
}

export function sourceInDocs(orm: string, kind: string, connection?: unknown) {
  const line = sourcesInDocs().find(
    ({ orms, code }) => orms.includes(orm) && code.startsWith(kind),
  )!;
  const scope = { pg, mysql, connection, pgChanges, mysql2Changes, mongooseChanges };
  return () => compileFunction(`return ${line.code}`, Object.keys(scope))(...Object.values(scope));
}

export async function randomCallers(name: string, kind: string, orm: CounterOrm) {
  const { app, reads, errors, logs } = await appOn(
    { source: sourceInDocs(name, kind, orm.connection) },
    { track: 'rows', loadWait: '1h' },
  );
  const finished = new Map<string, number>();
  const least = (table: string, id: number) => finished.get(table + id) ?? 0;
  let [turn, calls] = [0, 0];

  async function read(id: number, tx?: unknown) {
    const suffix = randomInt(4) === 0 ? '_view' : '';
    const expected = TABLES.map((table) => least(table, id));
    calls++;
    const counts = await reads.of(`${id}${suffix}`, async () => [
      await orm.read(`lefts${suffix}`, id, tx),
      await orm.read(`rights${suffix}`, id, tx),
    ]);
    if (
      counts.some(
        (count: number, index: number) => count < expected[index] || (!tx && count >= ROLLED_BACK),
      )
    )
      throw new Error(`Stale: ${counts} for ${id}${suffix}, after ${expected.join()}`);
    return counts;
  }

  async function step() {
    const [dice, table, id] = [randomInt(100), TABLES[randomInt(2)], IDS[randomInt(IDS.length)]];
    if (dice >= 9) return read(id);
    if (dice < 3)
      return undone(
        Promise.resolve(
          orm.transaction(async (tx) => {
            await orm.add(table, id, ROLLED_BACK, tx);
            const own = (await read(id, tx))[TABLES.indexOf(table)];
            if (!(own >= ROLLED_BACK))
              throw new Error(`Stale: a transaction has read ${own} after its write`);
            throw UNDO;
          }),
        ),
      );
    await (dice < 6
      ? orm.add(table, id, 1)
      : orm.transaction(
          async (tx) => (await read(IDS[randomInt(IDS.length)], tx), orm.add(table, id, 1, tx)),
        ));
    finished.set(table + id, least(table, id) + 1);
  }

  const callers = Array.from({ length: 20 }, async () => {
    while (turn++ < 2_000)
      await step().catch((error) => ((turn = Infinity), Promise.reject(error as Error)));
  });
  await Promise.allSettled(callers);
  await app.close();
  await orm.close();
  await Promise.all(callers);
  expect(reads.runs.length).toBeLessThan(0.8 * calls);
  expect([...errors, ...logs.filter(({ level }) => level === 'warn')]).toEqual([]);
}
