/*
 * Patches TypeORM for one data source and one app. Every statement passes a query runner, so the patches on
 * the runners' class see all of them (runners.ts). The others only find out who a runner is for (borrowers.ts).
 * None of this is public in TypeORM, so a probe at the boot must reach the patches, or nothing is trusted.
 */
import { Database } from '../../sql/database.js';
import type { ChangeSink, Follower } from '../../tracking/change-source.js';
import { followedByApp } from '../../tracking/followed.js';
import { definerOf, Patches } from '../../util/intercept.js';
import { Borrowers } from './borrowers.js';
import { defaultSchemaOf, describeEntities, dialectOf, type Entities } from './entities.js';
import { driverOf, type Manager } from './observer.js';
import { type Proceed, type QueryRunner, QueryRunners } from './runners.js';
import { observe, type TypeOrmDataSource } from './typeorm-transactions.js';

interface DataSourceLike extends Entities {
  readonly options: Entities['options'] & Partial<Record<'migrationsRun' | 'dropSchema', boolean>>;
  readonly driver: Entities['driver'] & { createQueryRunner(mode: 'master'): object };
  readonly manager: object;
  readonly isInitialized: boolean;
  readonly subscribers: readonly object[];
  query(sql: string): Promise<unknown>;
  createQueryBuilder(): {
    select(sql: string): { from(sql: string, alias: string): { getRawMany(): Promise<unknown> } };
  };
}

const RUNNER_METHODS = [
  'connect',
  'query',
  'stream',
  'startTransaction',
  'commitTransaction',
  'rollbackTransaction',
  'release',
] as const;
const PROBE = 'nestjs_caching_probe';
const PROBED = new Error(PROBE);

export class TypeOrmFollower implements Follower {
  private readonly source: DataSourceLike;
  private readonly database: Database;
  private readonly patches = new Patches();
  private readonly stopObserving: () => void;
  private readonly drivers: Set<unknown>;
  /** Whether TypeORM may have changed rows as it connected, before any patch was there. */
  private readonly mayHaveMigrated: boolean;
  private probes = 0;

  constructor(
    dataSource: TypeOrmDataSource,
    private readonly sink: ChangeSink,
  ) {
    const source = (this.source = dataSource as unknown as DataSourceLike);
    const { options, driver } = source;
    this.mayHaveMigrated =
      source.isInitialized && Boolean(options.migrationsRun || options.dropSchema);
    this.database = new Database(
      {
        dialect: dialectOf(source),
        defaultSchema: defaultSchemaOf(source),
        models: () => describeEntities(source),
      },
      sink,
    );
    this.drivers = followedByApp(sink).add(driver);
    const [observer, stopObserving] = observe(dataSource, sink.transactionManager);
    this.stopObserving = stopObserving;
    const borrowers = new Borrowers(observer, this.database);
    this.patchBorrowers(borrowers);
    this.patchRunners(new QueryRunners(this.database, source, observer, borrowers, this.patches));
  }

  async start(): Promise<void> {
    const { source, database, sink } = this;
    const isReached = async (send: () => Promise<unknown>): Promise<boolean> => {
      const { probes } = this;
      await Promise.resolve()
        .then(send)
        .catch(() => undefined);
      return this.probes > probes;
    };
    const isFollowed =
      this.patches.isComplete &&
      (await isReached(() => source.query(`SELECT 1 AS ${PROBE}`))) &&
      (await isReached(() =>
        source
          .createQueryBuilder()
          .select('1')
          .from(`(SELECT 1 AS ${PROBE})`, 'probe')
          .getRawMany(),
      ));
    if (!isFollowed)
      return sink.giveUp(
        'typeOrmChanges cannot see the statements of its DataSource. Give it the DataSource itself, of TypeORM 0.3 or 1.',
      );
    if (source.isInitialized) await database.start((sql) => source.query(sql));
    if (this.mayHaveMigrated) await sink.invalidate(database.schema.everything);
  }

  async stop(): Promise<void> {
    await this.database.stop();
    this.stopObserving();
    this.patches.undo();
  }

  aliasesOf(name: string): string[] {
    return this.database.schema.aliasesOf(name);
  }

  private patchRunners(runners: QueryRunners): void {
    const { source, database } = this;
    const { driver } = source;
    let entities = source.entityMetadatas;
    // A runner connects only at its first statement.
    const prototype = Reflect.getPrototypeOf(driver.createQueryRunner('master')) as object;
    for (const name of RUNNER_METHODS) {
      this.patches.add<QueryRunner>(prototype, name, (proceed, args, runner) => {
        if (runner.driver !== driver) return (this.noteStranger(runner.driver), proceed(...args));
        if (
          name === 'query' &&
          typeof args[0] === 'string' &&
          args[0].length < 200 &&
          args[0].includes(PROBE)
        )
          return (this.probes++, Promise.reject(PROBED));
        // A data source has no entities until it has connected.
        if (entities !== source.entityMetadatas) database.catalog.modelsChanged();
        entities = source.entityMetadatas;
        return runners[name](proceed as Proceed, args, runner);
      });
    }
  }

  private patchBorrowers(borrowers: Borrowers): void {
    const { source } = this;
    const { driver } = source;
    const ofSource = definerOf(source, 'createQueryRunner');
    this.patches.add<DataSourceLike>(ofSource, 'createQueryRunner', (proceed, args, self) => {
      const runner = proceed(...args) as QueryRunner;
      if (self.driver === driver) borrowers.created(runner);
      else this.noteStranger(self.driver);
      return runner;
    });
    this.patches.add<DataSourceLike>(ofSource, 'query', (proceed, args, self) =>
      self.driver === driver && !args[2]
        ? borrowers.forOneCall(() => proceed(...args))
        : proceed(...args),
    );
    const isBorrowing = (self: Manager): boolean =>
      self.queryRunner === undefined && driverOf(self) === driver;
    this.patches.add<Manager>(
      definerOf(source.createQueryBuilder(), 'obtainQueryRunner'),
      'obtainQueryRunner',
      (proceed, args, self) =>
        isBorrowing(self) ? borrowers.forOneCall(() => proceed(...args)) : proceed(...args),
    );
    for (const name of ['save', 'remove', 'softRemove', 'recover'])
      this.patches.add<Manager>(definerOf(source.manager, name), name, (proceed, args, self) =>
        isBorrowing(self) ? borrowers.persisting(() => proceed(...args)) : proceed(...args),
      );
  }

  private noteStranger(driver: object): void {
    if (!this.drivers.has(driver))
      this.sink
        .reader()
        ?.readUnfollowed(
          'it queries through a DataSource that "changes" does not list. Add typeOrmChanges() for that one too, or give the method "dependsOn".',
        );
  }
}
