import { AsyncResource } from 'node:async_hooks';
import { CachingModule, redisStore } from 'nestjs-caching';
import { observePrisma, prismaChanges } from 'nestjs-caching/prisma';
import { typeOrmChanges, typeOrmTransactions } from 'nestjs-caching/typeorm';
import { createClient } from 'redis';
import { boot, gate } from '../support/app.js';
import { freePort } from '../support/servers/process.js';
import { usePostgres } from '../transactions/sources/users.js';
import { appOn, onTypeOrm, Reads, type Subject, usePrisma } from './subjects.js';

const url = usePostgres();
let subject: Subject;
afterEach(() => subject.close());
const outsider = AsyncResource.bind((work: () => any) => work());
const FAILURE = new Error('undo');

async function start(...args: any[]) {
  const app = await appOn(subject, ...args);
  const { db } = subject;
  const sql = (text: string, on = db): Promise<any> =>
    on.$queryRawUnsafe ? on.$queryRawUnsafe(text) : on.query(text);
  const run = (text: string, on = db) => subject.work.query(on, text);
  const read = (text: string, on = db) => app.reads.of(text, () => sql(text, on));
  return {
    ...app,
    sql,
    run,
    read,
    name: async (on = db) => (await read('SELECT name FROM teams WHERE id = 1', on))[0].name,
    rename: (on = db, name = 'new') => subject.work.writes.update(on, 1, name),
    transaction: (work: (tx: any) => unknown, on = db) =>
      (on.$transaction ?? on.transaction).call(on, work),
    /** Whether the write makes the read load again. */
    voids: async (write: string, text: string) => {
      await read(text);
      const { length } = app.reads.runs;
      await read(text);
      await run(write);
      await read(text);
      return [false, true][app.reads.runs.length - length];
    },
  };
}

function rules(open: () => Promise<Subject>, isPostgres = true) {
  beforeEach(async () => void (subject = await open()));

  it('lets a transaction read its own writes, and nobody else', async () => {
    const { name, rename, transaction, reads } = await start();
    await name();
    const failing = transaction(async (tx) => {
      await rename(tx);
      expect(await name(tx)).toBe('new');
      if (isPostgres) expect(await outsider(name)).toBe('team');
      else await outsider(name);
      throw FAILURE;
    });
    await expect(failing).rejects.toBe(FAILURE);
    const { length } = reads.runs;
    expect(await name()).toBe('team');
    // On one connection, an outsider's query leaves the transaction's outcome in doubt.
    if (isPostgres) expect(reads.runs).toHaveLength(length);
    await transaction((tx) => rename(tx));
    expect(await name()).toBe('new');
  });

  it('keeps uncommitted rows from a cache that waits for no commit', async () => {
    const { name, rename, transaction } = await start({ transactionAware: false });
    await expect(
      transaction(async (tx) => Promise.reject((await rename(tx), await name(tx), FAILURE))),
    ).rejects.toBe(FAILURE);
    expect(await name()).toBe('team');
  });

  it('defers ordinary puts and evictions', async () => {
    const { manager, transaction } = await start({ track: false });
    const cache = manager.getCache('plain');
    await cache.put('evicted', 1);
    const held = () => Promise.all([cache.get('evicted'), cache.get('put')]);
    await transaction(async () => {
      await Promise.all([cache.evict('evicted'), cache.put('put', 2)]);
      expect(await outsider(held)).toEqual([1, undefined]);
    });
    expect(await held()).toEqual([undefined, 2]);
  });

  it('gives tables their names, for dependsOn and invalidate', async () => {
    const { manager, run, name, reads } = await start();
    const cache = manager.getCache('plain');
    for (const table of ['teams', '_PostToTag', 'headlines', 'settings'])
      await cache.put(table, 1, { dependsOn: table });
    await run('DELETE FROM posts');
    const held = await Promise.all(
      ['teams', '_PostToTag', 'headlines', 'settings'].map((key) => cache.has(key)),
    );
    expect(held).toEqual([true, false, false, true]);
    await name();
    await manager.invalidate('teams');
    await name();
    expect(reads.runs).toHaveLength(2);
  });

  it('learns tables, views and cascades that no model has', async () => {
    const { run, voids } = await start();
    await run('CREATE TABLE notes (id int, user_id int REFERENCES users (id) ON DELETE CASCADE)');
    await run('CREATE VIEW noted AS SELECT id FROM notes');
    expect(await voids('INSERT INTO notes VALUES (1, 1)', 'SELECT id FROM teams')).toBe(false);
    expect(await voids("UPDATE users SET name = 'x'", 'SELECT id FROM noted')).toBe(false);
    expect(await voids('DELETE FROM users', 'SELECT id FROM noted')).toBe(true);
    expect(await voids('ALTER TABLE notes ADD COLUMN more int', 'SELECT id FROM teams')).toBe(true);
  });

  it('answers and writes while the store is down', async () => {
    const port = await freePort();
    const { name, rename } = await start({
      store: redisStore(() => createClient({ url: `redis://127.0.0.1:${port}` })),
    });
    await name();
    await rename();
    expect(await name()).toBe('new');
  });

  if (!isPostgres) return;

  it('voids at once what is written beside a transaction', async () => {
    const { name, rename, transaction } = await start();
    await name();
    await expect(transaction(async () => Promise.reject((await rename(), FAILURE)))).rejects.toBe(
      FAILURE,
    );
    expect(await name()).toBe('new');
  });

  it('stores nothing from a snapshot that a write has outdated', async () => {
    const { name, rename, transaction, run, sql } = await start();
    await transaction(async (tx) => {
      await run('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ', tx);
      await sql('SELECT id FROM tags', tx);
      await outsider(() => rename());
      expect(await name(tx)).toBe('team');
    });
    expect(await name()).toBe('new');
  });

  it('voids more in doubt', async () => {
    const { run, voids } = await start();
    await run(
      'CREATE FUNCTION total() RETURNS int STABLE LANGUAGE sql AS $$ SELECT count(*)::int FROM tags $$',
    );
    await run('CREATE PROCEDURE tidy() LANGUAGE sql AS $$ DELETE FROM tags $$');
    expect(await voids('DELETE FROM tags WHERE id = 1', 'SELECT total(), id FROM teams')).toBe(
      true,
    );
    expect(await voids('DELETE FROM tags WHERE id = 2', 'SELECT * FROM total()')).toBe(true);
    expect(await voids('CALL tidy()', 'SELECT id FROM teams')).toBe(true);
  });

  it('follows row-level security, and a function that looks like a column', async () => {
    const { run, voids } = await start();
    await run('CREATE POLICY own ON settings USING (id IN (SELECT id FROM tags))');
    await run(
      'CREATE FUNCTION size(teams) RETURNS int STABLE LANGUAGE sql AS $$ SELECT count(*)::int FROM users $$',
    );
    expect(await voids('DELETE FROM tags', 'SELECT id FROM settings')).toBe(true);
    expect(await voids('DELETE FROM users', 'SELECT t.size FROM teams t')).toBe(true);
  });

  it('voids a write that commits and then fails', async () => {
    const { name, sql } = await start();
    await name();
    const block = "DO $$ BEGIN UPDATE teams SET name = 'new'; COMMIT; RAISE 'too late'; END $$";
    await expect(sql(block)).rejects.toThrow('too late');
    expect(await name()).toBe('new');
  });

  it('follows partitions and other schemas', async () => {
    const { run, voids, manager } = await start();
    await run('DROP SCHEMA IF EXISTS "Old" CASCADE');
    await run('CREATE SCHEMA "Old"');
    await run('CREATE TABLE "Old".events (id int) PARTITION BY LIST (id)');
    await run('CREATE TABLE first PARTITION OF "Old".events FOR VALUES IN (1)');
    await manager.getCache('plain').put(1, 1, { dependsOn: 'Old.events' });
    expect(await voids('INSERT INTO first VALUES (1)', 'SELECT id FROM "Old".events')).toBe(true);
    expect(await manager.getCache('plain').has(1)).toBe(false);
    expect(await voids('DELETE FROM "Old".events', 'SELECT id FROM first')).toBe(true);
  });
}

describe.each(['0.3', '1'] as const)('TypeORM %s', (version) => {
  describe('on sql.js', () => rules(() => onTypeOrm(version), false));
  describe('on PostgreSQL', () => {
    rules(() => onTypeOrm(version, url()));

    it('follows a transaction that is driven by hand', async () => {
      const { name, rename, reads } = await start();
      await name();
      const runner = subject.db.createQueryRunner();
      await runner.startTransaction();
      await rename(runner.manager);
      const door = gate();
      const inside = reads.of('SELECT name FROM teams WHERE id = 1', () =>
        runner.query('SELECT name FROM teams WHERE id = 1').finally(() => door),
      );
      const outside = name();
      door.open();
      expect([(await inside)[0].name, await outside]).toEqual(['new', 'team']);
      await runner.commitTransaction();
      expect(await name()).toBe('new');
      await runner.release();
    });

    it('may be listed beside typeOrmTransactions', async () => {
      const { name, rename, transaction } = await start(
        {},
        { transactions: [typeOrmTransactions(subject.db)] },
      );
      await transaction(async (tx) => (await rename(tx), await name(tx)));
      expect(await name()).toBe('new');
    });

    it('refuses what is no DataSource', () => {
      expect(() => typeOrmChanges(subject.db.manager)).toThrow('a TypeORM DataSource');
    });
  });
});

describe.each([6, 7] as const)('Prisma %i', (version) => {
  const open = usePrisma(version);
  rules(() => open(url()));

  it('voids nothing for a batch that fails', async () => {
    const { name, rename, reads } = await start();
    const { db } = subject;
    await name();
    await expect(
      db.$transaction([rename(), db.tag.create({ data: { id: 1, name: 'twice' } })]),
    ).rejects.toMatchObject({ code: 'P2002' });
    expect([await name(), reads.runs.length]).toEqual(['team', 1]);
  });

  it('works under further extensions', async () => {
    const { name, transaction } = await start();
    const extended = subject.db.$extends({
      model: {
        team: {
          shout(this: any) {
            return this.updateMany({ data: { name: 'HEY' } });
          },
        },
      },
    });
    await name();
    await transaction((tx) => tx.team.shout(), extended);
    expect(await name()).toBe('HEY');
  });

  it('is a provider like any other', async () => {
    const Service = subject.Service;
    const { get } = await boot({
      caching: false,
      imports: [
        { module: class Database {}, global: true, providers: [Service], exports: [Service] },
        CachingModule.forRootAsync({
          inject: [Service],
          useFactory: (prisma) => ({ defaults: { track: true }, changes: [prismaChanges(prisma)] }),
        }),
      ],
      providers: [Reads],
    });
    const count = () => get(Reads).of('count', () => get(Service).comment.count());
    expect([await count(), await count(), get(Reads).runs]).toEqual([3, 3, ['count']]);
    await get(Service).user.deleteMany();
    expect(await count()).toBe(0);
  });

  it('says what is missing', () => {
    expect(() => prismaChanges({})).toThrow('observePrisma()');
    expect(() => observePrisma({})).toThrow('a PrismaClient');
  });

  if (version === 6) return;

  it('follows savepoints', async () => {
    const { name, rename, transaction, manager } = await start();
    const cache = manager.getCache('plain');
    await name();
    await transaction(async (outer) => {
      await transaction(async (tx) => (await rename(tx), cache.put('kept', 1)), outer);
      await expect(
        transaction(async () => Promise.reject((await cache.put('undone', 1), FAILURE)), outer),
      ).rejects.toBe(FAILURE);
      expect(await outsider(() => Promise.all([name(), cache.has('kept')]))).toEqual([
        'team',
        false,
      ]);
    });
    expect([await name(), await cache.has('kept'), await cache.has('undone')]).toEqual([
      'new',
      true,
      false,
    ]);
  });
});
