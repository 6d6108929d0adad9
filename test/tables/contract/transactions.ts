/* Unless it is certain that a write was undone, it is voided when its transaction ends. */
import { redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { gate } from '../../support/app.js';
import { until } from '../../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../../support/servers/redis.js';
import { connectTo } from '../databases.js';
import { FAILURE, type Harness, NAME, outsider, RENAME } from './harness.js';

export function transactions({ start, open, follow, dialect, url, source, elsewhere }: Harness) {
  const undone = (transaction: Promise<unknown>) => expect(transaction).rejects.toBe(FAILURE);

  it('keeps no row that was rolled back, whoever has read it', async () => {
    const { name, rename, transaction, sql, manager } = await start();
    const declared = (read: () => Promise<string>) =>
      manager.getCache('reads').getOrLoad('declared', read, { dependsOn: 'teams' });
    const door = gate();
    let late!: Promise<unknown>;
    await undone(
      transaction(async (tx) => {
        await rename(tx);
        await outsider(name);
        const reading = gate();
        late = outsider(() =>
          declared(async () => (await sql(NAME).finally(() => (reading.open(), door)))[0].name),
        );
        await reading;
        throw FAILURE;
      }),
    );
    door.open();
    await late;
    expect([await name(), await declared(async () => (await sql(NAME))[0].name)]).toEqual([
      'team',
      'team',
    ]);
  });

  it('caches a load that runs a serializable transaction of its own', async () => {
    const { reads, transaction, sql } = await start();
    const load = () =>
      reads.of(NAME, () => transaction((tx) => sql(NAME, tx), undefined, 'SERIALIZABLE'));
    expect([await load(), reads.runs.length]).toEqual([await load(), 1]);
    expect(reads.runs).toHaveLength(1);
  });

  if (dialect === 'sqlite') {
    it("keeps no row that an outsider has written into somebody's transaction", async () => {
      const { name, rename, transaction } = await start();
      await undone(
        transaction(async () =>
          Promise.reject((await outsider(async () => (await rename(), name())), FAILURE)),
        ),
      );
      expect(await name()).toBe('team');
    });
    return;
  }

  it.each(['REPEATABLE READ', ...(dialect === 'postgres' ? ['SERIALIZABLE'] : [])])(
    'runs tracked methods inside %s, and only there',
    async (isolation) => {
      const { name, rename, transaction, sql, reads } = await start();
      await transaction(
        async (tx) => {
          await sql('SELECT id FROM teams', tx);
          await outsider(async () => (await rename(), await name(), name()));
          expect([reads.runs.length, await name(tx)]).toEqual([1, 'team']);
        },
        undefined,
        isolation,
      );
      expect(await name()).toBe('new');
    },
  );

  if (dialect === 'mysql')
    it('stores nothing that was read uncommitted', async () => {
      const { reads, name, transaction, sql } = await start();
      const other = await connectTo(url()!);
      for (const text of ['BEGIN', RENAME]) await other.query(text);
      const dirty = await reads.of(NAME, () =>
        transaction((tx) => sql(NAME, tx), undefined, 'READ UNCOMMITTED'),
      );
      await other.end();
      expect([dirty[0].name, await name()]).toEqual(['new', 'team']);
    });

  if (dialect === 'postgres' || source.lendsConnections)
    it('doubts the tables of a write that has timed out, for as long as it may commit', async () => {
      const { name, run, reads, manager } = await follow(await open({ timeout: 700 }));
      const other = await connectTo(url()!);
      for (const text of ['BEGIN', 'SELECT id FROM teams FOR UPDATE']) await other.query(text);
      await expect(run(RENAME)).rejects.toThrow(/timeout/i);
      const declared = () =>
        manager
          .getCache('reads')
          .getOrLoad('declared', async () => (await elsewhere(NAME))[0].name, {
            dependsOn: 'teams',
          });
      expect(await declared()).toBe('team');
      await other.end();
      await until(async () => (await elsewhere(NAME))[0].name === 'new');
      await until(async () => (await declared()) === 'new', 2_000);
      if (!source.lendsConnections) return;
      await until(async () => {
        const { length } = reads.runs;
        return (await name(), reads.runs.length === length);
      });
    });

  describeRedis('on Redis', () => {
    let redis: RedisServer;
    beforeAll(async () => void (redis = await startRedis()));
    beforeEach(() => redis.command('FLUSHALL'));
    afterAll(() => redis.stop());
    const on = () => ({
      store: redisStore(() => createClient({ url: redis.url }), { timeout: '30s' }),
    });

    it.each(['update', 'transaction', 'save'])(
      'voids before the store closes, if %s commits meanwhile',
      async (kind) => {
        const subject = await open();
        const replica = await follow(
          {
            ...subject,
            source: () => ({ hasTransactions: false, follow: () => ({ start() {}, stop() {} }) }),
          },
          on(),
        );
        const cache = replica.manager.getCache('plain');
        await cache.put('name', 'team', { dependsOn: 'teams' });
        const { app, rename, transaction, db } = await follow(subject, on());
        const other = await connectTo(url()!);
        for (const text of ['BEGIN', 'SELECT id FROM teams FOR UPDATE']) await other.query(text);
        const save = () =>
          db.getRepository?.('Team').save({ id: 1, name: 'new' }) ??
          db.$transaction?.([rename()]) ??
          rename();
        const writing = Promise.resolve(
          kind === 'update' ? rename() : kind === 'save' ? save() : transaction((tx) => rename(tx)),
        );
        const waits =
          dialect === 'postgres'
            ? 'pg_locks WHERE NOT granted'
            : "information_schema.PROCESSLIST WHERE INFO LIKE 'UPDATE%'";
        await until(async () => (await elsewhere(`SELECT 1 FROM ${waits}`)).length > 0);
        const closing = app.close();
        await elsewhere(dialect === 'postgres' ? 'SELECT pg_sleep(0.1)' : 'DO sleep(0.1)');
        await other.end();
        await Promise.all([writing, closing]);
        expect(await cache.has('name')).toBe(false);
      },
    );

    if (source.isDriver) return;

    it.each(['update', 'raw', 'save', 'transaction'])(
      'has the connection back in the pool while the store voids, after %s',
      async (kind) => {
        const { db, rename, run, transaction, sql } = await follow(
          await open({ poolSize: 1 }),
          on(),
        );
        let hasReturned = false;
        const write = {
          update: () => rename(),
          raw: () => run(RENAME),
          save: () => db.getRepository?.('Team').save({ id: 1, name: 'new' }) ?? rename(),
          transaction: () => transaction((tx) => rename(tx).then(() => redis.freeze())),
        }[kind]!;
        if (kind !== 'transaction') redis.freeze();
        const writing = write().then(() => (hasReturned = true));
        try {
          await until(async () => (await elsewhere(NAME))[0].name === 'new');
          expect([(await sql(NAME))[0].name, hasReturned]).toEqual(['new', false]);
        } finally {
          redis.thaw();
          await writing;
        }
      },
    );
  });
}
