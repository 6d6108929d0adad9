/*
 * Patches one copy of MongoDB's driver for one app. Mongoose's hooks miss native calls and cannot delay a commit, so the patches
 * are beneath it. A cursor counts when it sends its first command, since its filter and pipeline can change until then. `findOne`
 * and `countDocuments` go through cursors, and `insertMany` and `bulkWrite` through bulk operations.
 */
import { Databases } from '../../sql/drivers/databases.js';
import { overrun, type StatementOutcome } from '../../sql/session.js';
import type { ChangeSink, Follower } from '../../tracking/change-source.js';
import { followedByApp } from '../../tracking/followed.js';
import { groupBy } from '../../util/group-by.js';
import { definerOf, Patches } from '../../util/intercept.js';
import { uniqueId } from '../../util/unique-id.js';
import { effectOf, mongodb } from './collections.js';
import type {
  MongoBulk,
  MongoClient,
  MongoCollection,
  MongoCursor,
  MongoDb,
  MongoDriver,
  MongoSession,
} from './driver.js';
import {
  aggregateOf,
  bulkWriteOf,
  changeOf,
  commandOf,
  insertOf,
  type MongoOperation,
  readOf,
  UNKNOWN_OPERATION,
} from './operations.js';
import { MongoTransactions, outcomeOfFailure } from './transactions.js';

interface MongoCall {
  readonly client: MongoClient;
  readonly database: string;
  readonly session: MongoSession | undefined;
  readonly operation: MongoOperation | undefined;
}

type MongoOptions =
  { readonly session?: MongoSession; readonly upsert?: unknown } | null | undefined;
/** Where a method has its options, and what it does. */
type CollectionMethod = [
  options: number,
  (name: string, args: unknown[], options: MongoOptions) => MongoOperation,
];

const UPDATE: CollectionMethod = [
  2,
  (name, [filter], options) => ({ writes: changeOf(name, 'update', filter, options?.upsert) }),
];
const DELETE: CollectionMethod = [
  1,
  (name, [filter]) => ({ writes: changeOf(name, 'delete', filter) }),
];
const COLLECTION_METHODS: Record<string, CollectionMethod> = {
  insertOne: [1, (name, [document]) => ({ writes: [insertOf(name, document)] })],
  updateOne: UPDATE,
  updateMany: UPDATE,
  replaceOne: UPDATE,
  findOneAndUpdate: UPDATE,
  findOneAndReplace: UPDATE,
  deleteOne: DELETE,
  deleteMany: DELETE,
  findOneAndDelete: DELETE,
  distinct: [2, (name, [, filter]) => readOf(name, filter)],
  count: [1, (name, [filter]) => readOf(name, filter)],
  estimatedDocumentCount: [0, (name) => ({ reads: [name] })],
  rename: [1, () => UNKNOWN_OPERATION],
  drop: [0, () => UNKNOWN_OPERATION],
};
const DB_METHODS: Record<
  string,
  [options: number, (args: unknown[]) => MongoOperation | undefined]
> = {
  command: [1, ([command]) => commandOf(command)],
  createCollection: [1, () => ({ changesSchema: true })],
  renameCollection: [2, () => UNKNOWN_OPERATION],
  dropCollection: [1, () => UNKNOWN_OPERATION],
  dropDatabase: [0, () => UNKNOWN_OPERATION],
};

export class MongooseFollower implements Follower {
  private readonly patches = new Patches();
  private readonly databases: Databases;
  private readonly transactions: MongoTransactions;
  private readonly servers = new WeakMap<MongoClient, string>();

  constructor(
    private readonly driver: MongoDriver,
    private readonly sink: ChangeSink,
  ) {
    this.databases = new Databases(mongodb, sink);
    this.transactions = new MongoTransactions(sink);
    const copies = followedByApp(sink);
    if (copies.has(driver.Collection)) return;
    copies.add(driver.Collection);
    this.patchCollections();
    this.patchCursors();
    this.patchDatabases();
    this.patchSessions();
  }

  start(): Promise<void> {
    if (!this.patches.isComplete)
      this.sink.giveUp(
        'mongooseChanges does not know this driver of MongoDB. Use Mongoose 8 or 9.',
      );
    return Promise.resolve();
  }

  async stop(): Promise<void> {
    await this.databases.stop();
    this.patches.undo();
  }

  private patchCollections(): void {
    for (const [method, [at, operationOf]] of Object.entries(COLLECTION_METHODS))
      this.follow<MongoCollection>(
        'Collection',
        method,
        ({ client, dbName, collectionName }, args) => {
          const options = args[at] as MongoOptions;
          return [
            {
              client,
              database: dbName,
              session: options?.session,
              operation: operationOf(collectionName, args, options),
            },
          ];
        },
      );
    this.follow<MongoBulk>('OrderedBulkOperation', 'execute', ({ s, batches }, [options]) => {
      const { client, dbName, collectionName } = s.collection;
      const writes = batches.flatMap(({ batchType, operations }) =>
        operations.flatMap((each) => bulkWriteOf(collectionName, batchType, each)),
      );
      return [
        {
          client,
          database: dbName,
          session: (options as MongoOptions)?.session ?? s.options?.session,
          operation: { writes },
        },
      ];
    });
  }

  private patchCursors(): void {
    const callOf = (
      { client, namespace, session }: MongoCursor,
      operation: MongoOperation,
    ): MongoCall[] => [{ client, database: namespace.db, session, operation }];
    for (const method of ['_initialize', 'count'])
      this.follow<MongoCursor>('FindCursor', method, (cursor) =>
        callOf(cursor, readOf(cursor.namespace.collection ?? '', cursor.cursorFilter)),
      );
    this.follow<MongoCursor>('AggregationCursor', '_initialize', (cursor) =>
      callOf(cursor, aggregateOf(cursor.namespace.collection, cursor.pipeline)),
    );
  }

  private patchDatabases(): void {
    for (const [method, [at, operationOf]] of Object.entries(DB_METHODS))
      this.follow<MongoDb>('Db', method, ({ client, databaseName }, args) => [
        {
          client,
          database: databaseName,
          session: (args[at] as MongoOptions)?.session,
          operation: operationOf(args),
        },
      ]);
    this.follow<{ s: { db: MongoDb } }>('Admin', 'command', ({ s }, [command]) => [
      { client: s.db.client, database: 'admin', session: undefined, operation: commandOf(command) },
    ]);
    this.patches.add<MongoDb>(
      this.driver.Db?.prototype,
      'runCursorCommand',
      (proceed, args, { client, databaseName }) => {
        const cursor = proceed(...args) as { _initialize(session: MongoSession): Promise<unknown> };
        const initialize = cursor._initialize.bind(cursor);
        cursor._initialize = (session) =>
          this.send(
            { client, database: databaseName, session, operation: commandOf(args[0]) },
            () => initialize(session),
          );
        return cursor;
      },
    );
    // The driver has had this method since 6.11.
    if (definerOf(this.driver.MongoClient?.prototype, 'bulkWrite') === undefined) return;
    this.follow<MongoClient>('MongoClient', 'bulkWrite', (client, [models, options]) => {
      const names = (Array.isArray(models) ? models : []).map(
        (model) =>
          /^([^.]*)\.?(.*)/s.exec(
            String((Object(model) as { namespace?: unknown }).namespace),
          ) as string[],
      );
      return Array.from(
        groupBy(names, ([, database]) => database),
        ([database, found]) => ({
          client,
          database,
          session: (options as MongoOptions)?.session,
          operation: { writes: found.map(([, , collection]) => ({ collection })) },
        }),
      );
    });
  }

  private patchSessions(): void {
    const { patches, transactions } = this;
    const prototype = this.driver.ClientSession?.prototype;
    patches.add<MongoSession>(
      prototype,
      'startTransaction',
      (proceed, args, self) => (proceed(...args), transactions.forget(self)),
    );
    patches.add<MongoSession>(prototype, 'commitTransaction', (proceed, args, self) =>
      transactions.end(self, 'commit', proceed(...args) as Promise<unknown>),
    );
    patches.add<MongoSession>(prototype, 'abortTransaction', (proceed, args, self) =>
      transactions.end(self, 'rollback', proceed(...args) as Promise<unknown>),
    );
    patches.add<MongoSession>(prototype, 'withTransaction', (proceed, [callback, ...rest], self) =>
      transactions.withTransaction(self, callback as () => unknown, (watched) =>
        proceed(watched, ...rest),
      ),
    );
  }

  private follow<Self>(
    type: keyof MongoDriver,
    method: string,
    callsOf: (self: Self, args: unknown[]) => MongoCall[],
  ): void {
    this.patches.add<Self>(
      definerOf(this.driver[type]?.prototype, method),
      method,
      (proceed, args, self) =>
        callsOf(self, args).reduce(
          (inner, call) => () => this.send(call, inner),
          () => proceed(...args) as Promise<unknown>,
        )(),
    );
  }

  private async send(
    { client, database: name, session, operation }: MongoCall,
    proceed: () => Promise<unknown>,
  ): Promise<unknown> {
    if (operation === undefined) return proceed();
    const server = this.servers.get(client) ?? uniqueId();
    this.servers.set(client, server);
    const address = { server, name, login: '' };
    const [database, leave] = this.databases.use(address);
    const { catalog, writing } = database;
    const listCollections = (): Promise<unknown> => client.db(name).listCollections().toArray();
    const isWrite = operation.isUnknown === true || (operation.writes?.length ?? 0) > 0;
    if (isWrite) writing.begin();
    if (catalog.state !== 'fresh') void catalog.read(listCollections);
    const followed = this.transactions.sessionOf(session, database);
    // The operation must not wait, or an abort could overtake it. Only its answer does.
    const sending = (async () => proceed())();
    sending.catch(() => undefined);
    if (catalog.awaited) await catalog.awaited;
    const effect = this.databases.widened(effectOf(database, operation), address);
    if (session?.snapshotEnabled) this.sink.reader()?.markPrivate();
    const report = followed.before({ effect });
    let outcome: StatementOutcome = { kind: 'result' };
    try {
      const result = await sending;
      if ((Object(result) as { acknowledged?: unknown }).acknowledged === false)
        outcome = { kind: 'unanswered', settled: overrun() };
      return result;
    } catch (error) {
      outcome = outcomeOfFailure(error);
      throw error;
    } finally {
      await report(outcome);
      if (effect.steps[0].changesSchema) this.databases.schemaChanged(address);
      if (catalog.state === 'outdated') await catalog.read(listCollections);
      if (isWrite) writing.end();
      leave();
    }
  }
}
