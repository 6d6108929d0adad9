/* The drivers with no ORM, as subjects of the contract. */
import mysql from 'mysql2/promise';
import { mysql2Changes } from 'nestjs-caching/mysql2';
import { pgChanges } from 'nestjs-caching/pg';
import pg from 'pg';
import { UNDO, undone } from '../tables/blog.fixture.js';
import { type Dialect, resetBlog } from '../tables/databases.js';
import type { ClientOptions, SourceUnderTest, Subject } from '../tables/subjects.js';

function poolOf(dialect: Dialect, url: string, { poolSize, timeout }: ClientOptions) {
  if (dialect === 'postgres') {
    const pool = new pg.Pool({ connectionString: url, max: poolSize, query_timeout: timeout });
    pool
      .on('error', () => undefined)
      .on('connect', (client) => client.on('error', () => undefined));
    const send = async (on: any, sql: string, values?: unknown[]) =>
      [await on.query(sql, values)].flat().at(-1).rows;
    return { pool, send, borrow: (): Promise<any> => pool.connect() };
  }
  const pool = mysql.createPool({ uri: url, connectionLimit: poolSize, multipleStatements: true });
  const send = async (on: any, sql: string, values?: unknown[]) =>
    (await on.query({ sql, timeout }, values))[0];
  return { pool, send, borrow: (): Promise<any> => pool.getConnection() };
}

function sqlWork(dialect: Dialect, transaction: Subject['transaction']): Subject['work'] {
  const query = (db: any, sql: string) =>
    db.query(dialect === 'mysql' ? sql.replaceAll('"', '`') : sql);
  const reads = Object.entries({
    untouched: 'SELECT * FROM settings',
    join: 'SELECT u.id, u.name, t.name AS team FROM users u LEFT JOIN teams t ON t.id = u.team_id ORDER BY u.id',
    links: 'SELECT * FROM "_PostToTag" ORDER BY 1, 2',
    comments: 'SELECT * FROM comments WHERE post_id = 1 ORDER BY id',
    view: 'SELECT * FROM headlines ORDER BY id',
    count: 'SELECT count(*) AS n FROM tags',
    profiles: 'SELECT bio FROM profiles ORDER BY user_id',
  }).map(([name, sql]) => [name, (db: any) => query(db, sql)]);
  const plain = {
    update: (db, id, text) => query(db, `UPDATE teams SET name = '${text}' WHERE id = ${id}`),
    bound: (db, id, text) =>
      db.query(
        `UPDATE posts SET title = ${dialect === 'mysql' ? '? WHERE id = ?' : '$1 WHERE id = $2'}`,
        [text, id],
      ),
    several: (db, id, text) =>
      query(
        db,
        `UPDATE users SET name = '${text}' WHERE id = ${id}; UPDATE profiles SET bio = '${text}'`,
      ),
    insert: (db, _, text) =>
      query(db, `INSERT INTO tags VALUES (${10 + Number(text.slice(1))}, '${text}')`),
    cascade: (db, id) => query(db, `DELETE FROM users WHERE id = ${id}`),
    setNull: (db, id) => query(db, `DELETE FROM teams WHERE id = ${id}`),
  };
  const some = (db, id, text) => Object.values(plain)[Number(text.slice(1)) % 6](db, id, text);
  const writes = {
    ...plain,
    transaction: (db, id, text) => transaction(db, (tx) => some(tx, id, text)),
    rollback: (db, id, text) =>
      undone(transaction(db, (tx) => some(tx, id, text).then(() => Promise.reject(UNDO)))),
  };
  return { reads: Object.fromEntries(reads), writes, query: (db, sql) => db.query(sql) };
}

export const driver: SourceUnderTest = {
  name: 'the driver',
  lendsConnections: true,
  isDriver: true,
  use:
    (dialect) =>
    async (url, options = {}) => {
      await resetBlog(url!);
      const { pool, send, borrow } = poolOf(dialect, url!, options);
      const releases = new Set<() => Promise<void>>();
      const connect = () => {
        const borrowing = borrow();
        const release = async () => void (releases.delete(release) && (await borrowing).release());
        releases.add(release);
        return {
          query: async (sql: string, values?: unknown[]) => send(await borrowing, sql, values),
          release,
        };
      };
      const transaction: Subject['transaction'] = (_, work, isolation) =>
        subject.mark!(async () => {
          const connection = connect();
          const level = isolation ? `ISOLATION LEVEL ${isolation}` : '';
          try {
            if (level && dialect === 'mysql') await connection.query(`SET TRANSACTION ${level}`);
            await connection.query(dialect === 'mysql' ? 'BEGIN' : `BEGIN ${level}`);
            const result = await work(connection);
            await connection.query('COMMIT');
            return result;
          } catch (error) {
            await connection.query('ROLLBACK');
            throw error;
          } finally {
            await connection.release();
          }
        });
      const db = {
        pool,
        // After an error, the `query` of pg's pool closes the connection, which could then not tell of a late end.
        query(sql: string, values?: unknown[]) {
          const connection = options.timeout ? connect() : undefined;
          return connection
            ? connection.query(sql, values).finally(connection.release)
            : send(pool, sql, values);
        },
        transaction: (work: (tx: unknown) => unknown) => transaction(db, work),
      };
      const subject: Subject = {
        db,
        source: () => (dialect === 'postgres' ? pgChanges(pg) : mysql2Changes(mysql)),
        work: sqlWork(dialect, transaction),
        rows: (on, sql) => on.query(sql),
        transaction,
        connect,
        close: () => Promise.all([...releases].map((release) => release())).then(() => pool.end()),
      };
      return subject;
    },
};
