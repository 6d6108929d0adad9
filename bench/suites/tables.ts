/* What following costs a statement. The two sides take turns call by call, since the differences are smaller than the machine's drift. */
import { createRequire } from 'node:module';
import { type ChangeSource, CachingModule } from 'nestjs-caching';
import { mysql2Changes } from 'nestjs-caching/mysql2';
import { pgChanges } from 'nestjs-caching/pg';
import { postgresChangesSql } from 'nestjs-caching/postgres';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import type { DataSource } from 'typeorm';
import { startMariaDb } from '../../test/support/servers/mariadb.js';
import { MEMBERS, Members, openForum, urlOf } from '../forum/database.js';
import { startApp } from '../libraries.js';
import { type Contender, type Figures, median, type Suite } from '../suite.js';

type Call = (id: number) => Promise<unknown>;

const require = createRequire(import.meta.url);

const follow = (source: ChangeSource): Promise<unknown> =>
  startApp({
    imports: [CachingModule.forRoot({ defaults: { track: 'rows' }, changes: [source] })],
  });

/** A source patches its whole module, so the side that is not followed gets a copy of its own. */
function anotherCopy(name: string): unknown {
  for (const file of Object.keys(require.cache))
    if (/node_modules.(pg|pg-pool|mysql2)\W/.test(file)) delete require.cache[file];
  return require(name);
}

function inTurns(
  names: [string, string],
  calls: [Call, Call],
  turns = 20_000,
  unit = 1_000,
): Contender {
  let id = 0;
  return {
    async round(): Promise<Figures> {
      const times: number[][] = [[], []];
      for (let turn = 0; turn < turns; turn++) {
        const which = turns < 10 ? turn % 2 : Math.floor(Math.random() * 2);
        const startedAt = performance.now();
        await calls[which](++id);
        times[which].push((performance.now() - startedAt) * unit);
      }
      const [before, after] = times.map(median);
      return { [names[0]]: before, [names[1]]: after, ratio: after / before };
    },
  };
}

const SIDES: [string, string] = ['plain', 'followed'];

export const tables: Suite = {
  title: 'A query by primary key outside any cached method, one caller: µs',
  rounds: 5,
  contenders: {
    async TypeORM(environment) {
      const [plain, followed] = [await openForum(environment), await openForum(environment)];
      await follow(typeOrmChanges(followed));
      const read =
        (db: DataSource): Call =>
        (id) =>
          db.getRepository(Members).findOneBy({ id: 1 + (id % MEMBERS) });
      return inTurns(SIDES, [read(plain), read(followed)]);
    },
    async pg(environment) {
      const connectionString = urlOf(await openForum(environment));
      const followed = require('pg') as typeof import('pg');
      await follow(pgChanges(followed));
      const read = ({ Pool }: typeof followed): Call => {
        const pool = new Pool({ connectionString });
        return (id) =>
          pool.query('SELECT id, name, bio FROM members WHERE id = $1', [1 + (id % MEMBERS)]);
      };
      return inTurns(SIDES, [read(anotherCopy('pg') as typeof followed), read(followed)]);
    },
    async mysql2() {
      const server = await startMariaDb();
      process.once('SIGTERM', () => void server.stop().then(() => process.exit()));
      const followed = require('mysql2/promise') as typeof import('mysql2/promise');
      await follow(mysql2Changes(followed));
      const [plain, pool] = [anotherCopy('mysql2/promise') as typeof followed, followed].map(
        (mysql) => mysql.createPool(server.url),
      );
      await pool.query(
        "CREATE TABLE members (id int PRIMARY KEY, name text, bio text) SELECT seq AS id, 'member' AS name, 'Writes.' AS bio FROM seq_1_to_30000",
      );
      const read =
        (on: typeof pool): Call =>
        (id) =>
          on.query('SELECT id, name, bio FROM members WHERE id = ?', [id]);
      return inTurns(SIDES, [read(plain), read(pool)]);
    },
  },
};

const update =
  (rows: number, turns: number): Suite['contenders'][string] =>
  async (environment) => {
    const db = await openForum(environment);
    for (const name of ['plain', 'watched'])
      await db.query(
        `CREATE TABLE ${name} (id int PRIMARY KEY, name text UNIQUE, n int); INSERT INTO ${name} SELECT n, 'row' || n, 0 FROM generate_series(1, ${rows}) n`,
      );
    await db.query(postgresChangesSql(['watched']));
    const write =
      (name: string): Call =>
      () =>
        db.query(`UPDATE ${name} SET n = n + 1`);
    return inTurns(['no triggers', 'with the feed'], [write('plain'), write('watched')], turns, 1);
  };

export const triggers: Suite = {
  title: "What the feed's triggers cost an update: ms",
  rounds: 3,
  contenders: {
    'one row': update(1, 1_000),
    '1,000 rows': update(1_000, 8),
    '100,000 rows': update(100_000, 4),
  },
};
