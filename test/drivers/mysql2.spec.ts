import { Readable } from 'node:stream';
import mysql from 'mysql2';
import { mysql2Changes } from 'nestjs-caching/mysql2';
import { describeWith } from '../support/servers/binary.js';
import { findMariaDb } from '../support/servers/mariadb.js';
import { NAME, RENAME, useHarness } from '../tables/contract/harness.js';
import { sourceContract } from '../tables/contract/index.js';
import { onMariaDb } from '../tables/databases.js';
import { driverRules } from './shared.js';
import { driver } from './subjects.js';

describeWith(findMariaDb())('mysql2Changes', () => {
  const database = onMariaDb();
  sourceContract(driver, database);

  describe('beyond the contract', () => {
    const harness = useHarness(driver, database);
    const { start, elsewhere } = harness;
    driverRules(harness, ['Drizzle', 'Sequelize']);

    const withCallback = (send: (callback: any) => unknown) =>
      new Promise<any>((resolve, reject) =>
        send((error, rows) => (error ? reject(error as Error) : resolve(rows))),
      );
    const bound = (text: string) => text.replace('id = 1', 'id = ?');
    const FORMS: Record<string, (pool: any, text: string) => Promise<unknown>> = {
      'a callback': (pool, text) => withCallback((done) => pool.query(bound(text), [1], done)),
      'a callback inside another': (pool, text) =>
        withCallback((done) => pool.query('SELECT id FROM tags', () => pool.query(text, done))),
      execute: (pool, text) => withCallback((done) => pool.execute(bound(text), [1], done)),
      'a prepared statement': async (pool, text) => {
        const connection = await pool.promise().getConnection();
        return (await connection.prepare(bound(text)))
          .execute([1])
          .then(([rows]) => (connection.release(), rows));
      },
      'named placeholders': (pool, text) =>
        withCallback((done) =>
          pool.query(
            { sql: text.replace('id = 1', 'id = :id'), namedPlaceholders: true },
            { id: 1 },
            done,
          ),
        ),
      'rows as arrays': (pool, sql) =>
        withCallback((done) => pool.query({ sql, rowsAsArray: true }, done)),
      'nested tables': (pool, sql) =>
        withCallback((done) => pool.query({ sql, nestTables: true }, done)),
      'several statements': (pool, text) =>
        withCallback((done) => pool.query(`SELECT id FROM tags; ${text}`, done)),
      events: (pool, text) => new Promise((resolve) => pool.query(text).on('result', resolve)),
      'a stream': (pool, text) => pool.query(text).stream().toArray(),
    };

    it.each(Object.keys(FORMS))('follows reads and writes with %s', async (form) => {
      const { db, reads, warnings, sql } = await start(
        { track: 'rows' },
        { changes: [mysql2Changes(mysql)] },
      );
      const name = () =>
        reads.of('name', async () => JSON.stringify(await FORMS[form](db.pool.pool, NAME)));
      await sql(NAME);
      const seen = [await name(), await name(), reads.runs.length];
      await FORMS[form](db.pool.pool, RENAME);
      expect([...seen, await name(), warnings()]).toEqual([
        expect.stringContaining('team'),
        seen[0],
        1,
        expect.stringContaining('new'),
        [],
      ]);
    });

    it('voids the table of a LOAD DATA, and no other', async () => {
      await elsewhere('SET GLOBAL local_infile = 1');
      const { db, read, name, reads } = await start();
      await name();
      await read('SELECT * FROM settings');
      await db.pool.query({
        sql: "LOAD DATA LOCAL INFILE 'rows' INTO TABLE settings",
        infileStreamFactory: () => Readable.from([Buffer.from('1\tloaded\n')]),
      });
      expect([await read('SELECT * FROM settings'), await name(), reads.runs.length]).toEqual([
        [{ id: 1, name: 'loaded' }],
        'team',
        3,
      ]);
    });

    it('passes on the error of a statement that cannot be prepared, and goes on', async () => {
      const { db, voids, sql } = await start();
      await sql(NAME);
      await expect(db.pool.execute('UPDATE teams SET nothing = ?', [1])).rejects.toThrow('nothing');
      expect(await voids(RENAME, NAME)).toBe(true);
    });

    it('follows a connection whose user changes, which ends its transaction', async () => {
      const { db, name, reads } = await harness.startAfter(
        'CREATE DATABASE other',
        'CREATE TABLE other.notes (id int)',
      );
      const connection = await db.pool.getConnection();
      for (const text of ['BEGIN', RENAME]) await connection.query(text);
      await connection.changeUser({ database: 'other' });
      const notes = () =>
        reads.of('notes', async () => (await connection.query('SELECT id FROM notes'))[0]);
      await Promise.all([notes(), name()]);
      await connection.query('INSERT INTO notes VALUES (1)');
      expect([await notes(), await name(), reads.runs.length]).toEqual([[{ id: 1 }], 'team', 3]);
      connection.destroy();
    });

    it('voids the cascades of a connection that has no database', async () => {
      const { read, name } = await start();
      await name();
      await read('SELECT id FROM comments');
      const admin = mysql.createConnection(harness.url()!.replace(/\w+$/, '')).promise();
      await admin.query('DELETE FROM blog.users');
      await admin.end();
      expect(await read('SELECT id FROM comments')).toEqual([]);
    });
  });

  it.each([undefined, {}, mysql.createPool({})])('refuses what is not the module', (given) => {
    expect(() => mysql2Changes(given as object)).toThrow(
      /mysql2Changes's argument.*import mysql from 'mysql2'/,
    );
  });
});
