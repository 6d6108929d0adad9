import { CacheEvict, type CacheOptions, CacheTransaction, CacheTransactions } from 'nestjs-caching';
import { typeOrmTransactions } from 'nestjs-caching/typeorm';
import { DataSource, EntityManager } from 'typeorm';
import {
  addTransactionalDataSource,
  deleteDataSourceByName,
  Propagation,
  runInTransaction,
  Transactional,
} from 'typeorm-transactional';
import { DataSource as DataSource03 } from 'typeorm03';
import { boot, type BootOptions, gate } from '../../support/app.js';
import { begin } from '../support.js';
import { faultyStore } from './faulty-store.js';
import { connect, initializeTransactional, typeOrmTransactional } from './subjects.js';
import { rolledBack, usePostgres, usersOf } from './users.js';

const url = usePostgres();

async function bootOn(dataSource: DataSource, providers?: BootOptions['providers']) {
  const booted = await boot({
    caching: { transactions: [typeOrmTransactions(dataSource)] },
    providers,
  });
  return { ...booted, cache: booted.manager.getCache('users') };
}

describe.each([
  ['TypeORM 1', DataSource],
  ['TypeORM 0.3', DataSource03 as unknown as typeof DataSource],
])('%s', (_name, Class) => {
  it('passes on the isolation level, the result and a missing callback', async () => {
    const dataSource = await connect(url(), Class);
    await bootOn(dataSource);
    expect(
      await dataSource.transaction('SERIALIZABLE', (db) => db.query('SHOW transaction_isolation')),
    ).toEqual([{ transaction_isolation: 'serializable' }]);
    await expect(dataSource.transaction('SERIALIZABLE' as any)).rejects.toThrow(/callback/);
  });

  it("gives a savepoint to its manager's transaction, not to the innermost", async () => {
    const dataSource = await connect(url(), Class);
    const { cache } = await bootOn(dataSource);
    await dataSource.transaction((outer) =>
      rolledBack(
        (work) => dataSource.transaction(work),
        () => outer.transaction(() => cache.put(1, 'Eve')),
      ),
    );
    expect(await cache.get(1)).toBe('Eve');
  });

  it('makes an inner transaction a savepoint on a driver with one connection', async () => {
    const dataSource = await connect({ type: 'sqljs' }, Class);
    const { cache } = await bootOn(dataSource);
    const inner = (id: number) => dataSource.transaction(() => cache.put(id, 'Eve'));
    await rolledBack(
      (work) => dataSource.transaction(work),
      () => inner(1),
    );
    await dataSource.transaction(() => inner(2));
    expect([await cache.has(1), await cache.has(2)]).toEqual([false, true]);
  });

  describe('with requests that overlap on one connection', () => {
    async function open(defaults?: CacheOptions) {
      const dataSource = await connect({ type: 'sqljs' }, Class);
      await dataSource.query(`CREATE TABLE users AS SELECT 'Ada' AS name`);
      const { manager } = await boot({
        caching: { defaults, transactions: [typeOrmTransactions(dataSource)] },
      });
      const cache = manager.getCache<string>('users');
      const select = async (): Promise<string> =>
        (await dataSource.query('SELECT name FROM users'))[0].name;
      return {
        select,
        find: () => cache.getOrLoad(1, select),
        begin: () => begin((work) => dataSource.transaction(work)),
        rename: async () => {
          await dataSource.query(`UPDATE users SET name = 'Eve'`);
          await cache.put(1, 'Eve');
        },
      };
    }

    // TypeORM ends the innermost level, whichever callback has returned.
    it.each([
      ['rollBack', 'commit', 'Eve'],
      ['commit', 'rollBack', 'Ada'],
    ] as const)("agrees after the first one's %s and the second's %s", async (one, two, name) => {
      const { begin, rename, select, find } = await open();
      await find();
      const first = await begin();
      await first.do(rename);
      const second = await begin();
      await first[one]();
      await find();
      await second[two]();
      expect([await select(), await find()]).toEqual([name, name]);
    });

    it('evicts at a rollback the uncommitted row that an outsider has read', async () => {
      const { begin, rename, find } = await open();
      const transaction = await begin();
      await transaction.do(rename);
      expect(await find()).toBe('Eve');
      await transaction.rollBack();
      expect(await find()).toBe('Ada');
    });

    it('does not put for one that became a savepoint while it waited for the store', async () => {
      const { store, hooks } = faultyStore();
      const { begin, rename, select, find } = await open({ store });
      await find();
      const [reading, firstRead, secondRead] = [gate(), gate(), gate()];
      hooks.beforeGet = () => (reading.open(), firstRead);
      const first = begin();
      await reading;
      hooks.beforeGet = () => secondRead;
      const second = begin();
      firstRead.open();
      const outer = await first;
      secondRead.open();
      const inner = await second;
      await inner.do(rename);
      await inner.commit();
      await outer.rollBack();
      expect([await select(), await find()]).toEqual(['Ada', 'Ada']);
    });
  });

  it('nests in a hand-driven QueryRunner that run() marks', async () => {
    const dataSource = await connect(url(), Class);
    const runner = dataSource.createQueryRunner();
    const { cache, get } = await bootOn(dataSource);
    await rolledBack(
      (work) => get(CacheTransactions).run(work),
      async () => {
        await runner.startTransaction();
        await runner.manager.transaction(() => cache.put(1, 'Eve'));
        await runner.rollbackTransaction();
      },
    );
    await runner.release();
    expect(await cache.has(1)).toBe(false);
  });

  it('ignores other data sources and other apps', async () => {
    const [one, other] = [await connect(url(), Class), await connect(url(), Class)];
    const [first, second] = [await bootOn(one), await bootOn(other)];
    await rolledBack(
      (work) => one.transaction(work),
      () => Promise.all([first, second].map(({ cache }) => cache.put(1, 'Eve'))),
    );
    expect([await first.cache.has(1), await second.cache.has(1)]).toEqual([false, true]);
  });
});

it.each([0, 1])('serves two apps on one data source, and app %i may stop first', async (index) => {
  const method = () => Reflect.get(EntityManager.prototype, 'transaction');
  const original = method();
  const dataSource = await connect(url());
  const apps = [await bootOn(dataSource), await bootOn(dataSource)];
  while (apps.length > 0) {
    await rolledBack(
      (work) => dataSource.transaction(work),
      () => Promise.all(apps.map(({ cache }) => cache.put(1, 'Eve'))),
    );
    for (const { cache } of apps) expect(await cache.has(1)).toBe(false);
    await apps.splice(index % apps.length, 1)[0].app.close();
  }
  expect(method()).toBe(original);
});

it('refuses what is no data source, and the MongoDB driver', async () => {
  const dataSource = await connect(url());
  const mongo = Object.create(dataSource, { options: { value: { type: 'mongodb' } } });
  for (const wrong of [undefined, {}, DataSource, dataSource.manager, mongo]) {
    expect(() => typeOrmTransactions(wrong)).toThrow(
      expect.objectContaining({ code: 'INVALID_OPTION' }),
    );
  }
});

describe('typeorm-transactional', () => {
  const open = async () => usersOf(await typeOrmTransactional('before')(url()));

  it.each([
    [Propagation.REQUIRED, 'Ada'],
    [Propagation.MANDATORY, 'Ada'],
    [Propagation.SUPPORTS, 'Ada'],
    [Propagation.REQUIRES_NEW, 'Eve'],
    // That package makes no savepoint for it.
    [Propagation.NESTED, 'Eve'],
  ])('agrees with the database after %s in a rollback', async (propagation, name) => {
    const { transaction, rename, select, find, cache } = await open();
    await find(1);
    await rolledBack(transaction, () => runInTransaction(() => rename(1, 'Eve'), { propagation }));
    expect([await select(1), await cache.get(1)]).toEqual([name, name]);
  });

  it.each([Propagation.NEVER, Propagation.NOT_SUPPORTED, Propagation.SUPPORTS])(
    'writes at once under %s alone',
    async (propagation) => {
      const { rename, cache } = await open();
      await rolledBack(
        (work) => runInTransaction(work, { propagation }),
        () => rename(1, 'Eve'),
      );
      expect(await cache.get(1)).toBe('Eve');
    },
  );

  it('takes decorators in either order, and NOT_SUPPORTED when it is marked', async () => {
    class Users {
      @Transactional()
      @CacheEvict('users', { key: '#id' })
      async inside(id: number) {}

      @CacheEvict('users', { key: '#id' })
      @Transactional()
      async around(id: number) {}

      @Transactional({ propagation: Propagation.NOT_SUPPORTED })
      @CacheTransaction({ independent: true })
      @CacheEvict('users', { key: '#id' })
      async suspended(id: number) {}
    }
    initializeTransactional();
    const dataSource = addTransactionalDataSource(await connect(url()));
    try {
      const { cache, get } = await bootOn(dataSource, [Users]);
      const users = get(Users);
      const held = () => Promise.all([1, 2, 3].map((id) => cache.has(id)));
      for (const id of [1, 2, 3]) await cache.put(id, 'Ada');
      await rolledBack(runInTransaction, async () => {
        await users.inside(1);
        await users.around(2);
        await users.suspended(3);
      });
      expect(await held()).toEqual([true, true, false]);
      await users.inside(1);
      await users.around(2);
      expect(await held()).toEqual([false, false, false]);
    } finally {
      deleteDataSourceByName('default');
    }
  });
});
