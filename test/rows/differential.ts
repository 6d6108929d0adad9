/* Compares every hit with the database, over generated schemas, queries and writes. */
import type { CacheOptions } from 'nestjs-caching';
import type { Harness } from '../tables/contract/harness.js';
import { Generator, type Sql } from './generator.js';

const QUERIES = 60;
const UNDO = new Error('undo');

/** `ROW_HITS` makes a long run, from the seed `ROW_SEED`. */
export const HITS = Number(process.env.ROW_HITS ?? 8_000);

/** Another program, whose writes the app hears of in its own time. */
export interface Writer {
  /** Called once the tables are there. */
  prepare(): Promise<unknown>;
  /** Resolves once the app has heard of it. */
  write(sql: Sql): Promise<unknown>;
}

export async function differential(
  { start, dialect }: Harness,
  wanted: number,
  options: CacheOptions = {},
  writer?: Writer,
) {
  const { db, reads, errors } = await start({ track: 'rows', maxEntries: 1_000, ...options });
  const count = { hits: 0, loads: 0, writes: 0, refused: 0 };
  if (dialect === 'postgres') await db.query('CREATE EXTENSION IF NOT EXISTS citext');
  if (dialect === 'sqlite') await db.query('PRAGMA foreign_keys = ON');

  for (let seed = Number(process.env.ROW_SEED ?? 1); count.hits < wanted; seed++) {
    const generator = new Generator(seed, dialect);
    for (const name of ['t2', 't1', 't0']) {
      await db.query(`DROP VIEW IF EXISTS ${name}_view`);
      if (dialect === 'sqlite') await db.query('PRAGMA foreign_keys = OFF');
      await db.query(
        `DROP TABLE IF EXISTS ${name}${dialect === 'postgres' ? ` CASCADE; DROP FUNCTION IF EXISTS ${name}_f` : ''}`,
      );
      if (dialect === 'sqlite') await db.query('PRAGMA foreign_keys = ON');
    }
    const schema = generator.schema();
    for (const sql of schema) await db.query(sql);
    await writer?.prepare();
    const ask = async (sql: Sql, on = db) => JSON.stringify(await on.query(...sql));
    const queries: Sql[] = [];
    // A database refuses a few of them, such as a full join on an inequality.
    for (let tries = 0; tries < QUERIES; tries++) {
      const sql = generator.read();
      await ask(sql).then(
        () => queries.push(sql),
        () => undefined,
      );
    }
    expect(queries.length).toBeGreaterThan(0.8 * QUERIES);

    let written: Sql[] = [];
    const write = async (on = db) => {
      written.push(generator.write());
      count.writes++;
      await (writer ? writer.write(written.at(-1)!) : on.query(...written.at(-1)!));
    };
    const compare = async (on = db) => {
      for (const [index, sql] of queries.entries()) {
        const { length } = reads.runs;
        const cached = await reads.of(`${seed} ${index}`, () => ask(sql, on));
        count[reads.runs.length === length ? 'hits' : 'loads']++;
        const truth = reads.runs.length === length ? await ask(sql, on) : cached;
        if (cached !== truth)
          throw new Error(
            `Stale: ${JSON.stringify({ seed, schema, written, sql, cached, truth }, null, 1)}`,
          );
      }
      reads.runs.length = 0;
    };
    const inTransaction = () =>
      db.transaction(async (tx: any) => {
        await write(tx);
        await compare(tx);
        await write(tx);
        if (generator.below(3) === 0) throw UNDO;
      });

    for (let step = 0; step < 150; step++) {
      written = [];
      const isDone = await (
        step > 60 && !writer && generator.below(10) === 0 ? inTransaction() : write()
      ).then(
        () => true,
        (error: any) => {
          if (
            error !== UNDO &&
            error.name !== 'QueryFailedError' &&
            !(error.severity ?? error.sqlState)
          )
            throw error;
          count.refused++;
        },
      );
      if (step > 60 && (isDone || generator.below(4) === 0)) await compare();
    }
  }
  expect(errors).toEqual([]);
  expect(count.refused).toBeLessThan(0.6 * count.writes);
  expect(count.hits / (count.hits + count.loads)).toBeGreaterThan(0.4);
  if (process.env.ROW_HITS) process.stdout.write(`${dialect}: ${JSON.stringify(count)}\n`);
}
