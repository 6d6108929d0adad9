import { Database } from '../../sql/database.js';
import type {
  ChangeSink,
  ChangeSource,
  Follower,
  FollowingSource,
} from '../../tracking/change-source.js';
import { CachingError } from '../../util/errors.js';
import { intercept } from '../../util/intercept.js';
import { defaultSchemaOf, describeEntities, dialectOf, type Entities } from './entities.js';
import type { Manager, QueryRunnerLike } from './observer.js';
import { type Proceed, Statements } from './statements.js';
import { checkDataSource, observe, type TypeOrmDataSource } from './typeorm-transactions.js';

interface DataSourceLike extends Entities {
  readonly driver: Entities['driver'] & { createQueryRunner(mode: 'master'): object };
  readonly isInitialized: boolean;
  query(sql: string): Promise<unknown>;
}

type OwnedRunner = QueryRunnerLike & Pick<Manager, 'dataSource' | 'connection'>;

/**
 * Makes each tracked load depend on the tables that it reads through this data source, and voids a table
 * when a write to it is committed. It includes `typeOrmTransactions`. Give it in the module's `changes` list.
 */
export function typeOrmChanges(dataSource: TypeOrmDataSource): ChangeSource {
  checkDataSource(dataSource, "typeOrmChanges's argument");
  if (dataSource.options.type === 'mongodb') {
    throw new CachingError(
      'INVALID_OPTION',
      "typeOrmChanges follows SQL, which TypeORM's MongoDB driver has none of. Use dependsOn and CacheManager.invalidate().",
    );
  }
  const source: FollowingSource = {
    hasTransactions: true,
    follow: (sink) => follow(dataSource, sink),
  };
  return source;
}

function follow(dataSource: TypeOrmDataSource, sink: ChangeSink): Follower {
  const source = dataSource as unknown as DataSourceLike;
  const dialect = dialectOf(source);
  const database = new Database(
    { dialect, defaultSchema: defaultSchemaOf(source), models: () => describeEntities(source) },
    sink,
  );
  const [observer, stopObserving] = observe(dataSource, sink.transactionManager);
  const statements = new Statements(database, observer, sink, dialect === 'mysql');
  let entities = source.entityMetadatas;
  const hooks: Record<
    string,
    (proceed: Proceed, args: unknown[], runner: QueryRunnerLike) => Promise<unknown>
  > = {
    query(proceed, args, runner) {
      // It has none until it has connected.
      if (entities !== source.entityMetadatas) database.forget();
      entities = source.entityMetadatas;
      return statements.query(proceed, args, runner);
    },
    stream: (...call) => statements.stream(...call),
    startTransaction: (...call) => statements.startTransaction(...call),
    commitTransaction: (...call) => statements.endTransaction(...call, true),
    rollbackTransaction: (...call) => statements.endTransaction(...call, false),
    release: (...call) => statements.release(...call),
  };
  // A runner connects only at its first statement.
  const prototype = Reflect.getPrototypeOf(source.driver.createQueryRunner('master')) as object;
  const undos = Object.entries(hooks).map(([name, hook]) =>
    intercept<OwnedRunner, unknown[], Promise<unknown>>(prototype, name, (proceed, args, runner) =>
      (runner.dataSource ?? runner.connection) === dataSource
        ? hook(proceed, args, runner)
        : proceed(...args),
    ),
  );
  return {
    start: async () =>
      source.isInitialized ? database.start((sql) => source.query(sql)) : undefined,
    stop() {
      database.stop();
      for (const undo of [...undos, stopObserving]) undo();
    },
  };
}
