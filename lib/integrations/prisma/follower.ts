import { Database, type Effect } from '../../sql/database.js';
import { OpenTransaction } from '../../sql/open-transaction.js';
import type { Dialect } from '../../sql/sql-tokens.js';
import type { ChangeSink } from '../../tracking/change-source.js';
import { type Attempt, runAttempt } from '../../transactions/attempt.js';
import type { TransactionHandle } from '../../transactions/transaction-source.js';
import {
  idOfTransaction,
  type PrismaClientLike,
  type PrismaOperation,
  type PrismaTransaction,
} from './client.js';
import { type PrismaModel, readModels } from './models.js';
import { tablesOf } from './operations.js';

const DIALECTS: Record<string, [Dialect, defaultSchema: string] | undefined> = {
  postgresql: ['postgres', 'public'],
  postgres: ['postgres', 'public'],
  cockroachdb: ['postgres', 'public'],
  mysql: ['mysql', ''],
  sqlserver: ['mssql', 'dbo'],
  sqlite: ['sqlite', 'main'],
};

interface PrismaSession {
  readonly transaction: OpenTransaction;
  /** The transaction, and its savepoints. */
  readonly attempts: Attempt[];
}

/** Whether the database has refused a query, as opposed to leaving its outcome open. A raw query's P2010 may follow its commit. */
const isRefusal = (error: unknown): boolean =>
  /^P20(0[0-4]|1[1-9]|25)$/.test(String((Object(error) as { code?: unknown }).code));

/** Reports the operations and transactions of one client to one app. */
export class PrismaFollower {
  private readonly models: Map<string, PrismaModel>;
  private readonly database: Database;
  /** By the id of an interactive transaction. */
  private readonly sessions = new Map<PrismaTransaction['id'], PrismaSession>();
  private readonly attemptOfClient = new WeakMap<object, Attempt>();
  private readonly batches = new WeakSet<TransactionHandle>();

  /** `base` is the client without the extension. */
  constructor(
    private readonly base: PrismaClientLike,
    private readonly sink: ChangeSink,
  ) {
    const { inlineSchema, activeProvider } = base._engineConfig;
    const [models, description] = readModels(inlineSchema);
    const [dialect, defaultSchema] = DIALECTS[activeProvider] ?? ['standard', ''];
    // A driver adapter may put the models in any schema.
    const isPathUnknown = description.tables.every(({ schema }) => schema === undefined);
    this.models = models;
    this.database = new Database(
      { dialect, defaultSchema, models: () => description, isPathUnknown },
      sink,
    );
  }

  start(): Promise<void> {
    return this.database.start(this.query);
  }

  stop(): void {
    this.database.stop();
  }

  async operation(
    operation: PrismaOperation,
    proceed: () => PromiseLike<unknown>,
  ): Promise<unknown> {
    const { sink } = this;
    const { transaction } = operation.__internalParams;
    const effect = this.effectOf(operation);
    sink.reader()?.addNames(effect.reads);
    const session = transaction?.kind === 'itx' ? this.sessions.get(transaction.id) : undefined;
    const attempt = session?.attempts.at(-1);
    session?.transaction.note(effect, attempt?.transaction);
    const current = transaction?.kind === 'batch' ? sink.transactionManager.current() : undefined;
    const batch = current && this.batches.has(current) ? current : undefined;
    if (batch) sink.invalidateAtCommit(batch, effect.writes);
    let isRefused = false;
    try {
      return await proceed();
    } catch (error) {
      isRefused = isRefusal(error);
      // If the user catches it, PostgreSQL answers COMMIT with a silent rollback.
      if (attempt) attempt.doubtful = true;
      throw error;
    } finally {
      if (effect.scan?.changesSchema) this.database.schemaChanged();
      if (!session && !batch && !isRefused && effect.writes.length > 0)
        await sink.invalidate(effect.writes);
      if (!transaction && !sink.transactionManager.current() && this.database.wantsCatalog)
        await this.start();
    }
  }

  /** `client` is the one that it was called on: inside a transaction, that begins a savepoint. */
  transaction(
    client: object,
    args: unknown[],
    proceed: (args: unknown[]) => Promise<unknown>,
  ): Promise<unknown> {
    const [callback, ...rest] = args as [(client: PrismaClientLike) => unknown, ...unknown[]];
    return runAttempt(
      this.sink.transactionManager,
      this.attemptOfClient.get(client)?.transaction,
      async (attempt) => {
        if (typeof callback !== 'function') return this.batch(attempt, () => proceed(args));
        let leave: ((mayHaveCommitted: boolean) => Promise<void>) | undefined;
        let hasReturned = false;
        const watched = async (inner: PrismaClientLike): Promise<unknown> => {
          this.attemptOfClient.set(inner, attempt);
          leave = this.enter(await idOfTransaction(inner), attempt);
          const result = await attempt.watch(callback(inner));
          hasReturned = true;
          return result;
        };
        try {
          return await proceed([watched, ...rest]);
        } finally {
          await leave?.(hasReturned);
        }
      },
    );
  }

  private async batch({ transaction }: Attempt, proceed: () => Promise<unknown>): Promise<unknown> {
    this.batches.add(transaction);
    try {
      return await proceed();
    } catch (error) {
      if (!isRefusal(error)) transaction.committing();
      throw error;
    }
  }

  private enter(
    id: PrismaTransaction['id'],
    attempt: Attempt,
  ): (mayHaveCommitted: boolean) => Promise<void> {
    const session = this.sessions.get(id) ?? {
      transaction: new OpenTransaction(this.sink),
      attempts: [],
    };
    this.sessions.set(id, session);
    session.attempts.push(attempt);
    return async (mayHaveCommitted) => {
      session.attempts.splice(session.attempts.indexOf(attempt), 1);
      if (session.attempts.length > 0) return;
      this.sessions.delete(id);
      await session.transaction.end(mayHaveCommitted);
    };
  }

  private effectOf({ model, operation, args }: PrismaOperation): Effect {
    const { schema } = this.database;
    const known = model === undefined ? undefined : this.models.get(model);
    const tables = known && tablesOf(known, operation, args);
    if (tables) return { reads: schema.read(tables.reads), writes: schema.written(tables.writes) };
    // The SQL comes as text before its values, as a `Prisma.sql`, or as a typed query.
    const [first] = [args].flat() as (string | { sql?: unknown } | undefined)[];
    const sql = typeof first === 'string' ? first : first?.sql;
    if (model === undefined && typeof sql === 'string') return this.database.effectOf(sql);
    return {
      reads: schema.everything,
      writes: /^(find|aggregate)Raw$/.test(operation) ? [] : schema.everything,
    };
  }

  private readonly query = async (sql: string): Promise<unknown> => this.base.$queryRawUnsafe(sql);
}
