import { AsyncLocalStorage } from 'node:async_hooks';
import { Module } from '@nestjs/common';
import knex from 'knex';
import {
  type CacheManager,
  CacheTransactions,
  CachingModule,
  type CachingModuleOptions,
} from 'nestjs-caching';
import { clsTransactions } from 'nestjs-caching/cls';
import { typeOrmTransactions } from 'nestjs-caching/typeorm';
import { DataSource, type EntityManager } from 'typeorm';
import * as transactional from 'typeorm-transactional';
import { boot, type BootOptions } from '../../support/app.js';
import {
  ClsModule,
  ClsPluginTransactional,
  Propagation,
  TransactionalAdapterTypeOrm,
  TransactionHost,
} from './cls-packages.js';

type Scope = <T>(work: () => Promise<T>) => Promise<T>;

/** An app with one way of running transactions. */
export interface Subject {
  manager: CacheManager;
  /** Runs in the caller's transaction, if there is one. */
  query: (sql: string) => Promise<any[]>;
  /** Commits by itself, even inside another. */
  transaction: Scope;
  savepoint: Scope;
}

export type Start = (url: string, caching?: CachingModuleOptions) => Promise<Subject>;

export const FAILURE = new Error('Roll back.');

const cleanups: (() => unknown)[] = [];

afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

export async function connect(options: string | { type: 'sqljs' }, Class = DataSource) {
  const dataSource = new Class(
    typeof options === 'string' ? { type: 'postgres', url: options } : options,
  );
  cleanups.push(() => dataSource.destroy());
  return dataSource.initialize();
}

export function typeOrm(Class: typeof DataSource): Start {
  return async (url, caching) => {
    const dataSource = await connect(url, Class);
    const { manager } = await boot({
      caching: { ...caching, transactions: [typeOrmTransactions(dataSource)] },
    });
    const storage = new AsyncLocalStorage<EntityManager>();
    const current = () => storage.getStore() ?? dataSource.manager;
    return {
      manager,
      query: (sql) => current().query(sql),
      transaction: (work) => dataSource.transaction((inner) => storage.run(inner, work)),
      savepoint: (work) => current().transaction((inner) => storage.run(inner, work)),
    };
  };
}

let initialised = false;

export function initializeTransactional() {
  const storageDriver = transactional.StorageDriver.ASYNC_LOCAL_STORAGE;
  if (!initialised) transactional.initializeTransactionalContext({ storageDriver });
  initialised = true;
}

export function typeOrmTransactional(added: 'before' | 'after'): Start {
  return async (url, caching) => {
    initializeTransactional();
    const dataSource = await connect(url);
    cleanups.push(() => transactional.deleteDataSourceByName('default'));
    if (added === 'before') transactional.addTransactionalDataSource(dataSource);
    const { manager } = await boot({
      caching: { ...caching, transactions: [typeOrmTransactions(dataSource)] },
    });
    if (added === 'after') transactional.addTransactionalDataSource(dataSource);
    const propagation = transactional.Propagation.REQUIRES_NEW;
    return {
      manager,
      query: (sql) => dataSource.query(sql),
      transaction: (work) => transactional.runInTransaction(work, { propagation }),
      savepoint: (work) => dataSource.manager.transaction(work),
    };
  };
}

@Module({})
class DatabaseModule {}

export function clsPlugin(dataSource: DataSource, connectionName?: string) {
  const providers = [{ provide: DataSource, useValue: dataSource }];
  return new ClsPluginTransactional({
    connectionName,
    imports: [{ module: class extends DatabaseModule {}, providers, exports: [DataSource] }],
    adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource }),
  });
}

export function bootCls(
  plugins: InstanceType<typeof ClsPluginTransactional>[],
  options: BootOptions & { hosts?: any[]; caching?: CachingModuleOptions } = {},
) {
  const { hosts = [TransactionHost], caching, providers } = options;
  const module = CachingModule.forRootAsync({
    inject: hosts,
    useFactory: (...injected: InstanceType<typeof TransactionHost>[]) => ({
      ...caching,
      transactions: [...injected.map(clsTransactions), ...(caching?.transactions ?? [])],
    }),
  });
  return boot({ caching: false, imports: [ClsModule.forRoot({ plugins }), module], providers });
}

export function cls(alsoTypeOrm = false): Start {
  return async (url, caching) => {
    const dataSource = await connect(url);
    const transactions = alsoTypeOrm ? [typeOrmTransactions(dataSource)] : [];
    const { manager, get } = await bootCls([clsPlugin(dataSource)], {
      caching: { ...caching, transactions },
    });
    const host = get<any>(TransactionHost);
    return {
      manager,
      query: (sql) => host.tx.query(sql),
      transaction: (work) => host.withTransaction(Propagation.RequiresNew, work),
      savepoint: (work) => host.withTransaction(Propagation.Nested, work),
    };
  };
}

export const knexThroughRun: Start = async (url, caching) => {
  const db = knex({ client: 'pg', connection: url });
  cleanups.push(() => db.destroy());
  const { manager, get } = await boot({
    caching: { ...caching, defaults: { ...caching?.defaults, transactionAware: true } },
  });
  const transactions = get(CacheTransactions);
  const storage = new AsyncLocalStorage<typeof db>();
  const current = () => storage.getStore() ?? db;
  const begin = <T>(on: typeof db, work: () => Promise<T>) =>
    on.transaction((inner) => storage.run(inner, work));
  return {
    manager,
    query: async (sql) => (await current().raw(sql)).rows,
    transaction: (work) => transactions.run(() => begin(db, work), { independent: true }),
    savepoint: (work) => transactions.run(() => begin(current(), work)),
  };
};
