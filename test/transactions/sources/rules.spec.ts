import { DataSource } from 'typeorm';
import { DataSource as DataSource03 } from 'typeorm03';
import { gate } from '../../support/app.js';
import { commitRules, transactionRules } from './rules.js';
import { cls, knexThroughRun, typeOrm, typeOrmTransactional } from './subjects.js';
import { rolledBack, usePostgres, usersOf } from './users.js';

const url = usePostgres();

describe.each([
  ['TypeORM 1', typeOrm(DataSource)],
  ['TypeORM 0.3', typeOrm(DataSource03 as any)],
  ['typeorm-transactional, added before the boot', typeOrmTransactional('before')],
  ['typeorm-transactional, added after the boot', typeOrmTransactional('after')],
  ['nestjs-cls and TypeORM, both as sources', cls(true)],
])('%s', (_name, start) => {
  transactionRules(start, url);
  commitRules(start, url);

  it('stores nothing when a caught error turns the COMMIT into a rollback', async () => {
    const { transaction, query, rename, find } = await usersOf(await start(url()));
    const result = await transaction(async () => {
      await rename(1, 'Eve');
      return query('SELECT 1 / 0').catch(() => 'caught');
    });
    expect([result, await find(1)]).toEqual(['caught', 'Ada']);
  });

  it('still puts when the failed query was rolled back with its savepoint', async () => {
    const { transaction, savepoint, query, rename, cache } = await usersOf(await start(url()));
    await transaction(async () => {
      await rename(1, 'Eve');
      await rolledBack(savepoint, () => expect(query('SELECT 1 / 0')).rejects.toThrow(/zero/));
    });
    expect(await cache.get(1)).toBe('Eve');
  });
});

describe('nestjs-cls', () => {
  transactionRules(cls(), url);
  commitRules(cls(), url);
});

describe('Knex, through CacheTransactions.run', () => {
  transactionRules(knexThroughRun, url);

  it('keeps the evictions of a savepoint that the COMMIT overtook', async () => {
    const { transaction, savepoint, update, cache, select, find } = await usersOf(
      await knexThroughRun(url()),
    );
    await find(1);
    const [evicted, committed] = [gate(), gate()];
    let forgotten!: Promise<void>;
    await transaction(() => {
      forgotten = savepoint(async () => {
        await update(1, 'Eve');
        await cache.evict(1);
        evicted.open();
        await committed;
      });
      return evicted;
    });
    committed.open();
    await expect(forgotten).rejects.toThrow(/already complete/);
    expect([await select(1), await find(1)]).toEqual(['Eve', 'Eve']);
  });
});
