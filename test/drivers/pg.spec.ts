import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { eq, relations } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { CachingModule } from 'nestjs-caching';
import { clsTransactions } from 'nestjs-caching/cls';
import { pgChanges } from 'nestjs-caching/pg';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import pg from 'pg';
import copy from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { boot } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { FAILURE, NAME, outsider, RENAME, useHarness } from '../tables/contract/harness.js';
import { sourceContract } from '../tables/contract/index.js';
import { connectTo, onPostgres, runSql } from '../tables/databases.js';
import { onTypeOrm, Reads } from '../tables/subjects.js';
import {
  ClsModule,
  ClsPluginTransactional,
  TransactionHost,
} from '../transactions/sources/cls-packages.js';
import { ORMS } from './orms.js';
import { driverRules } from './shared.js';
import { driver } from './subjects.js';

const database = onPostgres();
sourceContract(driver, database);

describe('pgChanges', () => {
  const harness = useHarness(driver, database);
  const { start, open, follow, url, elsewhere } = harness;
  driverRules(harness, Object.keys(ORMS));

  const withCallback = (send: (callback: any) => unknown) =>
    new Promise<any>((resolve, reject) =>
      send((error, result) => (error ? reject(error as Error) : resolve(result.rows))),
    );
  const FORMS: Record<string, (client: any, text: string) => Promise<unknown>> = {
    'a callback': (client, text) => withCallback((done) => client.query(text, done)),
    'a callback in the configuration': (client, text) =>
      withCallback((callback) => client.query({ text, callback })),
    'a callback inside another': (client, text) =>
      withCallback((done) =>
        client.query('SELECT id FROM tags', [], () => client.query(text, [], done)),
      ),
    'a prepared statement, by its name alone': async (client, text) => {
      await outsider(() =>
        client
          .query('BEGIN')
          .then(() => client.query({ name: text, text }))
          .then(() => client.query('ROLLBACK')),
      );
      return (await client.query({ name: text })).rows;
    },
    'rows as arrays': async (client, text) => (await client.query({ text, rowMode: 'array' })).rows,
    'several statements': async (client, text) =>
      (await client.query(`SELECT id FROM tags; ${text}`))[1].rows,
    'a Query': (client, text) =>
      new Promise((resolve) =>
        client.query(new pg.Query(text)).on('end', ({ rows }) => resolve(rows)),
      ),
    'a cursor': async (client, text) => {
      const cursor = client.query(new Cursor(text));
      return cursor.read(5).finally(() => cursor.close());
    },
    'a stream': (client, text) => client.query(new QueryStream(text)).toArray(),
    'COPY TO': async (client, text) =>
      (await client.query(copy.to(`COPY (${text}) TO STDOUT`)).toArray()).join(),
  };

  it.each(Object.keys(FORMS))('follows reads and writes with %s', async (form) => {
    const { db, reads, warnings } = await start({ track: 'rows' });
    const client = await db.pool.connect();
    await client.query(NAME);
    const name = async () =>
      JSON.stringify(await reads.of('name', () => FORMS[form](client, NAME)));
    const seen = [await name(), await name(), reads.runs.length];
    await FORMS[form](client, `${RENAME} RETURNING id`);
    seen.push(await name());
    client.release();
    expect([...seen, warnings()]).toEqual([
      expect.stringContaining('team'),
      seen[0],
      1,
      expect.stringContaining('new'),
      [],
    ]);
  });

  it('voids the table of a COPY FROM, and no other', async () => {
    const { db, read, name, reads } = await start();
    await name();
    await read('SELECT * FROM settings');
    const client = await db.pool.connect();
    await pipeline(
      Readable.from(['1\tcopied\n']),
      client.query(copy.from('COPY settings (id, name) FROM STDIN')),
    );
    client.release();
    expect([await read('SELECT * FROM settings'), await name(), reads.runs.length]).toEqual([
      [{ id: 1, name: 'copied' }],
      'team',
      3,
    ]);
  });

  it("doubts a write that has timed out in the pool's query, which closes its connection", async () => {
    const { db, name, subject } = await follow(await open({ timeout: 500 }));
    const other = await connectTo(url()!);
    for (const text of ['BEGIN', 'SELECT id FROM teams FOR UPDATE']) await other.query(text);
    await expect(db.pool.query(RENAME)).rejects.toThrow('timeout');
    await until(() => db.pool.totalCount === 0);
    expect(await name()).toBe('team');
    await other.end();
    await until(async () => (await subject.rows(db, NAME))[0].name === 'new');
    expect(await name()).toBe('new');
  });

  it('costs one warning if a login may read no catalog', async () => {
    await elsewhere('CREATE DATABASE locked', 'CREATE USER guest');
    const locked = url()!.replace(/\w+$/, 'locked');
    await runSql(locked, 'REVOKE SELECT ON pg_trigger FROM PUBLIC');
    const { warnings, voids } = await start();
    for (let turn = 0; turn < 3; turn++)
      expect(await runSql(locked.replace('//postgres', '//guest'), 'SELECT 1 AS n')).toEqual([
        { n: 1 },
      ]);
    expect([await voids('DELETE FROM tags', NAME), warnings()]).toEqual([
      false,
      [expect.stringContaining('catalog could not be read')],
    ]);
  });

  it("keeps Drizzle's joins and nested queries through writes to other rows", async () => {
    const {
      db: { pool },
      reads,
      run,
    } = await start({ track: 'rows' });
    const users = pgTable('users', { id: integer(), name: text() });
    const posts = pgTable('posts', { id: integer(), authorId: integer('author_id') });
    const links = relations(posts, ({ one }) => ({
      author: one(users, { fields: [posts.authorId], references: [users.id] }),
    }));
    const db = drizzle(pool, { schema: { users, posts, links } });
    const both = async () =>
      JSON.stringify([
        await reads.of('join', () =>
          db
            .select()
            .from(posts)
            .leftJoin(users, eq(users.id, posts.authorId))
            .where(eq(posts.id, 1)),
        ),
        await reads.of('nested', () =>
          db.query.posts.findFirst({ where: eq(posts.id, 1), with: { author: true } }),
        ),
      ]);
    await both();
    await run("UPDATE users SET name = 'other' WHERE id = 2");
    expect([await both(), reads.runs.length]).toEqual([expect.stringMatching(/"user".*"user"/), 2]);
    await run("UPDATE users SET name = 'new' WHERE id = 1");
    expect(await both()).toMatch(/"new".*"new"/);
  });

  it('may be listed beside typeOrmChanges', async () => {
    const subject = await onTypeOrm('1', url());
    const { name, rename, transaction, reads, warnings, app } = await follow(
      subject,
      { track: 'rows' },
      { changes: [typeOrmChanges(subject.db), pgChanges(pg)] },
    );
    await name();
    await transaction(async (tx) => {
      await rename(tx);
      expect([await name(tx), await outsider(name), reads.runs.length]).toEqual(['new', 'team', 2]);
    });
    expect([await name(), await name(), reads.runs.length, warnings()]).toEqual([
      'new',
      'new',
      3,
      [],
    ]);
    await app.close();
    await subject.close();
  });

  it('has keyed writes wait for a commit of nestjs-cls, and bypasses entries only inside it', async () => {
    const db = drizzle((await open()).db.pool);
    const adapter: any = {
      optionsFactory: () => ({
        wrapWithTransaction: (_, work, setTx) => db.transaction(async (tx) => (setTx(tx), work())),
        getFallbackInstance: () => db,
      }),
    };
    const { get, manager } = await boot({
      caching: false,
      imports: [
        ClsModule.forRoot({ global: true, plugins: [new ClsPluginTransactional({ adapter })] }),
        CachingModule.forRootAsync({
          inject: [TransactionHost],
          useFactory: (host: any) => ({
            defaults: { track: 'rows' },
            changes: [pgChanges(pg)],
            transactions: [clsTransactions(host)],
          }),
        }),
      ],
      providers: [Reads],
    });
    const [host, reads, cache] = [get(TransactionHost), get(Reads), manager.getCache('keyed')];
    const name = async () =>
      (await reads.of('name', async () => (await host.tx.execute(NAME)).rows))[0].name;
    const held = async () => [await name(), await cache.get('name')];
    const rename = async () => {
      await host.tx.execute(RENAME);
      await cache.put('name', 'new');
      const { length } = reads.runs;
      expect([await outsider(held), reads.runs.length, await held()]).toEqual([
        ['team', undefined],
        length,
        ['new', 'new'],
      ]);
    };
    await name();
    await expect(
      host.withTransaction(() => rename().then(() => Promise.reject(FAILURE))),
    ).rejects.toBe(FAILURE);
    await host.withTransaction(rename);
    expect(await held()).toEqual(['new', 'new']);
  });

  it.each([undefined, {}, pg.Client, new pg.Pool()])('refuses what is not the module', (given) => {
    expect(() => pgChanges(given as object)).toThrow(/pgChanges's argument.*import pg from 'pg'/);
  });
});
