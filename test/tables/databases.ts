import mysql from 'mysql2/promise';
import pg from 'pg';
import { type MariaDbServer, startMariaDb } from '../support/servers/mariadb.js';
import { usePostgres } from '../transactions/sources/users.js';
import { blogIn } from './blog.fixture.js';

export type Dialect = 'postgres' | 'mysql' | 'sqlite';

export interface TestDatabase {
  dialect: Dialect;
  /** SQLite is in the memory of its one connection, and has none. */
  url: () => string | undefined;
}

export const SQLITE: TestDatabase = { dialect: 'sqlite', url: () => undefined };

export const onPostgres = (): TestDatabase => ({ dialect: 'postgres', url: usePostgres() });

export function onMariaDb(): TestDatabase {
  let server: MariaDbServer;
  beforeAll(async () => void (server = await startMariaDb()), 180_000);
  afterAll(() => server.stop());
  return { dialect: 'mysql', url: () => server.url };
}

export const dialectOf = (url?: string): Dialect =>
  url === undefined ? 'sqlite' : url.startsWith('mysql') ? 'mysql' : 'postgres';

/** A connection of another program. */
export async function connectTo(
  url: string,
): Promise<{ query: (sql: string) => Promise<any>; end: () => Promise<void> }> {
  if (dialectOf(url) === 'mysql') {
    const connection = await mysql.createConnection(url);
    return { query: async (sql) => (await connection.query(sql))[0], end: () => connection.end() };
  }
  const client = new pg.Client(url);
  await client.connect();
  return { query: async (sql) => (await client.query(sql)).rows, end: () => client.end() };
}

/** Runs statements as another program, and gives the rows of the last. */
export async function runSql(url: string, ...statements: string[]) {
  const connection = await connectTo(url);
  try {
    let rows;
    for (const sql of statements) rows = await connection.query(sql);
    return rows;
  } finally {
    await connection.end();
  }
}

export function resetBlog(url: string) {
  const dialect = dialectOf(url);
  const { ddl, refill } = blogIn(dialect);
  const empty =
    dialect === 'mysql'
      ? ['DROP DATABASE IF EXISTS other', 'DROP DATABASE blog', 'CREATE DATABASE blog', 'USE blog']
      : [
          `DO $$ DECLARE name text; BEGIN
            FOR name IN SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_)' LOOP EXECUTE format('DROP SCHEMA %I CASCADE', name); END LOOP;
          END $$; CREATE SCHEMA public`,
        ];
  return runSql(url, ...empty, ...ddl, ...refill);
}
