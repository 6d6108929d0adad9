/* What only TypeORM's source has to get right. The rest is in contract/. */
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { jest } from '@jest/globals';
import { Cacheable, CacheManager, redisStore } from 'nestjs-caching';
import { typeOrmChanges, typeOrmTransactions } from 'nestjs-caching/typeorm';
import { createClient } from 'redis';
import { boot, compile, gate } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { NAME, outsider, RENAME, useHarness } from './contract/harness.js';
import { onPostgres } from './databases.js';
import { appOn, dataSourceOn, Reads, typeOrm } from './subjects.js';

const database = onPostgres();
setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');
afterEach(() => jest.restoreAllMocks());

describe.each(['0.3', '1'] as const)('TypeORM %s', (version) => {
  const { start, open, follow, url, elsewhere } = useHarness(typeOrm(version), database);

  it('follows a transaction that is driven by hand', async () => {
    const { name, rename, reads, subject } = await start();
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
    const subject = await open();
    const { name, rename, transaction } = await follow(
      subject,
      {},
      { transactions: [typeOrmTransactions(subject.db)] },
    );
    await transaction(async (tx) => (await rename(tx), await name(tx)));
    expect(await name()).toBe('new');
  });

  it('refuses what is no DataSource', async () => {
    const subject = await open();
    expect(() => typeOrmChanges(subject.db.manager)).toThrow('a TypeORM DataSource');
  });

  it('takes the lock of pessimistic_write at each call', async () => {
    const { reads, transaction, sql } = await start();
    const lock = { mode: 'pessimistic_write' };
    await transaction((tx) =>
      reads.of('team', () => tx.findOne('Team', { where: { id: 1 }, lock })),
    );
    const append = () =>
      transaction(async (tx) => {
        const { name } = await reads.of('team', () =>
          tx.findOne('Team', { where: { id: 1 }, lock }),
        );
        await tx.update('Team', 1, { name: `${name}+` });
      });
    await Promise.all([append(), append(), append()]);
    expect(await sql(NAME)).toEqual([{ name: 'team+++' }]);
  });

  it('shares one load among all callers while a save() is open, whose subscriber reads its own write', async () => {
    const { db, name, reads } = await start();
    const [saved, door] = [gate<string>(), gate()];
    db.subscribers.push({
      afterUpdate: async ({ manager }: any) => (saved.open(await name(manager)), door),
    });
    const saving = db.getRepository('Team').save({ id: 1, name: 'new' });
    expect(await saved).toBe('new');
    expect(new Set(await Promise.all(Array.from({ length: 200 }, () => name())))).toEqual(
      new Set(['team']),
    );
    expect([await name(), reads.runs.length]).toEqual(['team', 2]);
    door.open();
    await saving;
    expect(await name()).toBe('new');
  });

  it('follows a DataSource behind a Proxy', async () => {
    const subject = await open();
    const db = new Proxy(subject.db, {
      get: (target, key) =>
        typeof target[key] === 'function' ? target[key].bind(target) : target[key],
    });
    const { name, rename, transaction, reads, warnings } = await follow({
      ...subject,
      db,
      source: () => typeOrmChanges(db),
    });
    expect([await name(), await name(), reads.runs.length]).toEqual(['team', 'team', 1]);
    await transaction((tx) => rename(tx));
    expect([await name(), warnings()]).toEqual(['new', []]);
  });

  it('runs uncached, and says so, if statements do not reach its patches', async () => {
    const subject = await open();
    const { driver } = subject.db;
    const { query } = Object.getPrototypeOf(driver.createQueryRunner());
    const create = driver.createQueryRunner.bind(driver);
    driver.createQueryRunner = (mode: string) => Object.assign(create(mode), { query });
    const { name, rename, warnings } = await follow(subject);
    await name();
    await rename();
    expect([await name(), warnings()]).toEqual([
      'new',
      [expect.stringMatching(/cannot see.*run uncached/)],
    ]);
  });

  it('caches nothing from a DataSource that is not listed, unless the method names its tables', async () => {
    const { name, warnings, reads, manager } = await start();
    const tenant = await dataSourceOn(version, url()).initialize();
    try {
      await name(tenant);
      await tenant.query(RENAME);
      expect([await name(tenant), reads.runs.length]).toEqual(['new', 2]);
      expect(warnings()).toEqual([expect.stringMatching(/Reads.of is not cached.*does not list/)]);
      await manager.getCache('any').getOrLoad(1, () => tenant.query(NAME), { dependsOn: 'teams' });
      expect(await manager.getCache('any').has(1)).toBe(true);
    } finally {
      await tenant.destroy();
    }
  });

  it('reads the catalog of a DataSource that connects after the boot, and looks again', async () => {
    const subject = await open();
    const timers = jest.spyOn(globalThis, 'setTimeout');
    const db = dataSourceOn(version, url());
    const { voids, sql, name, reads, app } = await follow({
      ...subject,
      db,
      source: () => typeOrmChanges(db),
    });
    await db.initialize();
    try {
      await name();
      await elsewhere('CREATE VIEW names AS SELECT name FROM teams');
      for (const [task, delay] of [...timers.mock.calls]) if (delay === 60_000) task();
      await sql('SELECT 1');
      await until(async () => (await name(), reads.runs.length > 1));
      expect(await voids('DELETE FROM tags', 'SELECT name FROM names')).toBe(false);
    } finally {
      await app.close();
      await db.destroy();
    }
  });

  describe('its patches', () => {
    const methodsOf = (db: any) => [
      db.createQueryRunner().query,
      db.manager.transaction,
      db.manager.save,
      db.query,
    ];

    it('are gone after a boot that has failed', async () => {
      const { db } = await open();
      const before = methodsOf(db);
      const failing = {
        provide: 'failing',
        inject: [CacheManager],
        useFactory: () => Promise.reject(new Error('no boot')),
      };
      await expect(
        compile({ caching: { changes: [typeOrmChanges(db)] }, providers: [failing] }),
      ).rejects.toThrow('no boot');
      await until(
        () => (collectGarbage(), methodsOf(db).every((method, index) => method === before[index])),
      );
    });

    it('are gone at once if the failure is its own', async () => {
      const { db } = await open();
      const before = methodsOf(db);
      class Wrong {
        @Cacheable('missing')
        async find() {}
      }
      await expect(
        boot({
          caching: { caches: { known: {} }, changes: [typeOrmChanges(db)] },
          providers: [Wrong],
        }),
      ).rejects.toThrow('no cache "missing"');
      await sleep(0);
      expect(methodsOf(db)).toEqual(before);
    });

    it('let an app go that closes after its successor has booted', async () => {
      const subject = await open();
      const before = methodsOf(subject.db);
      const first = async () => {
        const { module } = await compile({
          caching: { defaults: { track: true }, changes: [subject.source()] },
          providers: [Reads],
        });
        await module.init();
        const successor = await follow(subject);
        await module.close();
        return [new WeakRef(module.get<any>(CacheManager).registry), successor] as const;
      };
      const [registry, { name, rename, app }] = await first();
      await until(async () => (await sleep(0), collectGarbage(), registry.deref() === undefined));
      await name();
      await rename();
      expect(await name()).toBe('new');
      await app.close();
      expect(methodsOf(subject.db)).toEqual(before);
    });
  });

  describeRedis('on Redis', () => {
    let redis: RedisServer;
    beforeAll(async () => void (redis = await startRedis()));
    beforeEach(() => redis.command('FLUSHALL'));
    afterAll(() => redis.stop());
    const onRedis = () => ({
      store: redisStore(() => createClient({ url: redis.url }), { timeout: '30s' }),
    });

    it('has voided before afterTransactionCommit starts a job', async () => {
      const { db, name, rename, transaction } = await start(onRedis());
      await name();
      const jobs: Promise<string>[] = [];
      db.subscribers.push({ afterTransactionCommit: () => void jobs.push(outsider(name)) });
      await transaction((tx) => rename(tx));
      await name();
      await db.getRepository('Team').save({ id: 1, name: 'saved' });
      expect(await Promise.all(jobs)).toEqual(['new', 'saved']);
    });

    it("voids the last deploy's entries if migrationsRun may have changed their rows", async () => {
      const last = await start(onRedis());
      await last.name();
      await last.app.close();
      class Rename1700000000000 {
        up = (runner: any) => runner.query(RENAME);
        down() {}
      }
      const db = await dataSourceOn(version, url(), {
        migrations: [Rename1700000000000],
        migrationsRun: true,
      }).initialize();
      const { reads, app } = await appOn({ source: () => typeOrmChanges(db) }, onRedis());
      expect(await reads.of(NAME, () => db.query(NAME))).toEqual([{ name: 'new' }]);
      await app.close();
      await db.destroy();
    });

    it.each([
      [
        'every table',
        'SELECT count(*)::int AS n FROM t7.notes WHERE now() > pg_postmaster_start_time() AND EXISTS (SELECT FROM pg_class)',
      ],
      ['a bare name with many tenants', 'SELECT count(*)::int AS n FROM notes'],
    ])('gives a read of %s a few dependencies', async (_, text) => {
      const subject = await open({ poolSize: 1 });
      await elsewhere(
        `DO $$ BEGIN FOR i IN 1..200 LOOP EXECUTE format('CREATE SCHEMA t%s CREATE TABLE notes (id int)', i); END LOOP; END $$`,
      );
      const { read, run, reads, manager } = await follow(subject, onRedis());
      await run('SET search_path = t7');
      expect([await read(text), await read(text), reads.runs.length]).toEqual([
        [{ n: 0 }],
        [{ n: 0 }],
        1,
      ]);
      const keys: string[] = await redis.command('KEYS', '*:reads:*');
      expect([keys.length, await redis.command('KEYS', '*#tag:*')]).toEqual([1, []]);
      expect(await redis.command('STRLEN', keys[0])).toBeLessThan(500);
      await run('INSERT INTO t7.notes VALUES (1)');
      expect(await read(text)).toEqual([{ n: 1 }]);
      await manager.invalidate('t7.notes');
      await read(text);
      expect(reads.runs).toHaveLength(3);
    });
  });
});

describe('on SQL Server', () => {
  /** No such server runs here. This takes the place of the `mssql` package, and answers every request. */
  const answer = (callback: () => void) => void setImmediate(() => callback());
  class Request {
    input() {}
    query = async () => ({ recordset: [], rowsAffected: [1] });
  }
  const transaction = () => ({
    begin: (...args: any[]) => answer(args.at(-1)),
    commit: answer,
    rollback: answer,
  });

  it('keeps a transaction open past the rollback of a nested one', async () => {
    const db = dataSourceOn('1', undefined, { type: 'mssql', driver: { Request } });
    db.driver.master = { transaction };
    await db.buildMetadatas();
    const { reads } = await appOn({ source: () => typeOrmChanges(db) });
    const read = () => outsider(() => reads.of('teams', () => db.query(NAME)));
    await db.transaction(async (outer: any) => {
      await outer.transaction(() => Promise.reject(new Error('undo'))).catch(() => undefined);
      await outer.query(RENAME);
      await read();
      await read();
    });
    await read();
    expect(reads.runs).toHaveLength(2);
  });
});
