import { implementing, invalidOption } from '../../options/readers.js';
import type { TransactionSink, TransactionSource } from '../../transactions/transaction-source.js';
import { CachingError } from '../../util/errors.js';
import { definerOf, intercept } from '../../util/intercept.js';
import { driverOf, type Manager, Observer } from './observer.js';

/** A `DataSource` of TypeORM 0.3 or 1. */
export interface TypeOrmDataSource {
  readonly options: { readonly type: string };
  readonly driver: object;
  readonly manager: object;
  createQueryRunner(): unknown;
}

const EXPECTED = 'a TypeORM DataSource';

/** By app and driver. `typeOrmChanges` and `typeOrmTransactions` may both be listed. */
const observers = new WeakMap<TransactionSink, Map<object, Observer>>();

/**
 * Makes caches wait for the commits of `dataSource.transaction()`, `manager.transaction()` and the
 * `@Transactional()` of `typeorm-transactional`. Give it in the module's `transactions` list.
 */
export function typeOrmTransactions(dataSource: TypeOrmDataSource): TransactionSource {
  checkDataSource(dataSource, "typeOrmTransactions's argument");
  if (dataSource.options.type === 'mongodb') {
    throw new CachingError(
      'INVALID_OPTION',
      "TypeORM's MongoDB driver never rolls back, so there is no commit to wait for. Put CacheTransactions.run() around the session's withTransaction().",
    );
  }
  return {
    install: (transactionManager: TransactionSink) => observe(dataSource, transactionManager)[1],
  };
}

export function checkDataSource(dataSource: TypeOrmDataSource, path: string): void {
  implementing(['createQueryRunner', 'createEntityManager'], EXPECTED)(dataSource, path);
  if (definerOf(dataSource.manager, 'transaction') === undefined)
    throw invalidOption(path, EXPECTED, dataSource);
}

export function observe(
  dataSource: TypeOrmDataSource,
  transactionManager: TransactionSink,
): [Observer, undo: () => void] {
  const ofApp = observers.get(transactionManager) ?? new Map<object, Observer>();
  const known = ofApp.get(dataSource.driver);
  if (known !== undefined) return [known, () => undefined];
  const observer = new Observer(dataSource, transactionManager);
  observers.set(transactionManager, ofApp.set(dataSource.driver, observer));
  // Every route to a transaction ends there, even from managers that were made before the boot.
  const undo = intercept<Manager, unknown[], unknown>(
    definerOf(dataSource.manager, 'transaction') as object,
    'transaction',
    (proceed, args, manager) =>
      driverOf(manager) === dataSource.driver
        ? observer.transaction(proceed, args, manager)
        : proceed(...args),
  );
  return [observer, undo];
}
