import { CachingError } from '../../errors.js';
import { implementing, invalidOption } from '../../options/readers.js';
import { intercept } from '../../transactions/intercept.js';
import type {
  TransactionSource,
  TransactionTracker,
} from '../../transactions/transaction-source.js';
import { type Manager, Observer } from './observer.js';

/** A `DataSource` of TypeORM 0.3 or 1. */
export interface TypeOrmDataSource {
  readonly options: { readonly type: string };
  readonly driver: object;
  readonly manager: object;
  createQueryRunner(): unknown;
}

const PATH = "typeOrmTransactions's argument";
const EXPECTED = 'a TypeORM DataSource';

/**
 * Makes caches wait for the commits of `dataSource.transaction()`, `manager.transaction()` and the
 * `@Transactional()` of `typeorm-transactional`. Give it in the module's `transactions` list.
 */
export function typeOrmTransactions(dataSource: TypeOrmDataSource): TransactionSource {
  implementing(['createQueryRunner', 'createEntityManager'], EXPECTED)(dataSource, PATH);
  // Every route to a transaction ends there, even from managers that were made before the boot.
  const prototype = definerOfTransaction(dataSource.manager);
  if (prototype === undefined) throw invalidOption(PATH, EXPECTED, dataSource);
  if (dataSource.options.type === 'mongodb') {
    throw new CachingError(
      'INVALID_OPTION',
      "TypeORM's MongoDB driver never rolls back, so there is no commit to wait for. Put CacheTransactions.run() around the session's withTransaction().",
    );
  }

  return {
    install(tracker: TransactionTracker) {
      const observer = new Observer(dataSource, tracker);
      return intercept<Manager, unknown[], unknown>(
        prototype,
        'transaction',
        (proceed, args, manager) =>
          (manager.dataSource ?? manager.connection) === dataSource
            ? observer.transaction(proceed, args, manager)
            : proceed(...args),
      );
    },
  };
}

function definerOfTransaction(object: unknown): object | undefined {
  if (typeof object !== 'object' || object === null) return undefined;
  const inherited = definerOfTransaction(Object.getPrototypeOf(object));
  return inherited ?? (Object.hasOwn(object, 'transaction') ? object : undefined);
}
