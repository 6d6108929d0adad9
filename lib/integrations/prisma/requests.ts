/*
 * Passes Prisma's requests and transactions on to sessions. Prisma shows no connections, so each transaction
 * has a session, and one more stands for the rest of the pool.
 */
import { type Database, type Effect, effectOfSteps } from '../../sql/database.js';
import type { Query } from '../../sql/dialects/dialect.js';
import { isolationOf, overrun, Session, type StatementOutcome } from '../../sql/session.js';
import { type Attempt, runAttempt } from '../../transactions/attempt.js';
import type { TransactionHandle } from '../../transactions/transaction-source.js';
import { forAll } from '../../util/steps.js';
import {
  idOfTransaction,
  type PrismaClientLike,
  type PrismaRequest,
  type PrismaTransaction,
} from './client.js';
import type { PrismaModel } from './models.js';
import { effectOfOperation } from './operations.js';

export interface CallbackTransaction {
  readonly callback: (client: PrismaClientLike) => unknown;
  readonly options?: { readonly isolationLevel?: string };
}

interface Interactive {
  readonly session: Session;
  /** The transaction, and its savepoints. */
  readonly attempts: Attempt[];
}

/** The SQL of a raw query. */
export function sqlOf({ modelName, args }: PrismaRequest): string | undefined {
  const { query } = Object(args) as { query?: unknown };
  return modelName === undefined && typeof query === 'string' ? query : undefined;
}

/** The parameters of a raw query, which are JSON by now. A value of a type that JSON lacks is an object, and counts as unknown. */
function parametersOf({ modelName, args }: PrismaRequest): unknown {
  const { values } = Object((Object(args) as { parameters?: unknown }).parameters) as {
    values?: unknown;
  };
  if (modelName !== undefined || typeof values !== 'string') return undefined;
  const plain = (value: unknown): unknown => {
    const { prisma__type: type, prisma__value: text } = Object(value) as Record<string, unknown>;
    return Array.isArray(value)
      ? value.map(plain)
      : type === 'bigint'
        ? text
        : typeof value === 'object' && value !== null
          ? undefined
          : value;
  };
  return plain(JSON.parse(values));
}

function outcomeOfFailure(error: unknown): StatementOutcome {
  const { code, message } = Object(error) as { code?: unknown; message?: unknown };
  // A raw query's P2010 is left out, since that may follow its commit.
  if (/^P20(0[0-4]|1[1-9]|25)$/.test(String(code))) return { kind: 'refused' };
  const isTimeout =
    code === 'P1008' ||
    (!/^P20(24|28|34)$/.test(String(code)) &&
      /read timeout|socket ?timeout|inactivity timeout/i.test(String(message)));
  return isTimeout ? { kind: 'unanswered', settled: overrun() } : { kind: 'failed' };
}

export class Requests {
  private readonly pool: Session;
  /** By the id of an interactive transaction. */
  private readonly open = new Map<PrismaTransaction['id'], Interactive>();
  /** By the client that its callback was given. */
  private readonly running = new WeakMap<object, [Interactive, Attempt]>();
  private readonly batches = new WeakMap<TransactionHandle, Session>();
  /** With one connection, the sessions of the transactions that are open or waiting to begin. */
  private readonly sharers = new Set<Session>();

  constructor(
    private readonly database: Database,
    private readonly models: ReadonlyMap<string, PrismaModel>,
    /** Whether there may be just one connection, as for SQLite, on which a request runs in whichever transaction is open. */
    private readonly isShared: boolean,
    private readonly query: Query,
  ) {
    this.pool = new Session(database, 'any');
  }

  send(request: PrismaRequest, proceed: () => Promise<unknown>): Promise<unknown> {
    const effect = this.effectOf(request);
    const sending = this.sendOn(this.sessionsOf(request), request, effect, proceed);
    return effect.writes.length > 0 ? this.database.writing.during(sending) : sending;
  }

  /** `client` is the one that it was called on: inside a transaction, that begins a savepoint. */
  interactive(
    client: PrismaClientLike,
    given: CallbackTransaction,
    proceed: (given: CallbackTransaction) => Promise<unknown>,
  ): Promise<unknown> {
    const [outer, parent] = this.running.get(client) ?? [];
    return runAttempt(
      this.database.sink.transactionManager,
      parent?.transaction,
      async (attempt) => {
        const transaction = outer ?? {
          session: new Session(this.database, this.isShared ? 'shared' : 'own'),
          attempts: [],
        };
        const { session, attempts } = transaction;
        const level =
          given.options?.isolationLevel ?? client._engineConfig?.transactionOptions?.isolationLevel;
        if (!outer)
          void session.control(
            { control: 'begin', isolation: isolationOf(level) },
            undefined,
            this.database.sink.ownerOf(attempt.transaction),
          );
        if (this.isShared) this.sharers.add(session);
        attempts.push(attempt);
        let id: PrismaTransaction['id'] | undefined;
        let outcome: StatementOutcome | undefined;
        let hasReturned = false;
        const callback = async (inner: PrismaClientLike): Promise<unknown> => {
          this.running.set(inner, [transaction, attempt]);
          this.open.set((id = await idOfTransaction(inner)), transaction);
          const result = await attempt.watch(given.callback(inner));
          hasReturned = true;
          return result;
        };
        try {
          return await proceed({ ...given, callback });
        } catch (error) {
          if (hasReturned) outcome = outcomeOfFailure(error);
          throw error;
        } finally {
          attempts.splice(attempts.indexOf(attempt), 1);
          if (!outer) {
            this.open.delete(id ?? '');
            this.sharers.delete(session);
            await this.end(session, hasReturned || this.isShared, outcome);
          }
        }
      },
    ).finally(() => this.catchUp());
  }

  batch(proceed: () => Promise<unknown>): Promise<unknown> {
    return runAttempt(this.database.sink.transactionManager, undefined, async ({ transaction }) => {
      const session = new Session(this.database, this.isShared ? 'shared' : 'own');
      let outcome: StatementOutcome | undefined;
      this.batches.set(transaction, session);
      try {
        return await proceed();
      } catch (error) {
        outcome = outcomeOfFailure(error);
        if (outcome.kind !== 'refused') transaction.committing();
        throw error;
      } finally {
        // A request that has yet to be answered voids its own tables.
        this.batches.delete(transaction);
        await this.end(session, outcome?.kind !== 'refused' || this.isShared, outcome);
      }
    }).finally(() => this.catchUp());
  }

  private sessionsOf({ transaction }: PrismaRequest): Session[] {
    const own =
      transaction?.kind === 'batch'
        ? this.sessionOfBatch(transaction)
        : transaction && this.open.get(transaction.id)?.session;
    return own ? [own] : [this.pool, ...this.sharers];
  }

  /** Prisma starts the requests of a batch in the async context of its `$transaction`. */
  private sessionOfBatch({ isolationLevel }: PrismaTransaction): Session | undefined {
    const current = this.database.sink.transactionManager.current();
    const session = current && this.batches.get(current);
    if (current && session?.hasTransaction === false)
      void session.control(
        { control: 'begin', isolation: isolationOf(isolationLevel) },
        undefined,
        this.database.sink.ownerOf(current),
      );
    return session;
  }

  private async sendOn(
    sessions: readonly Session[],
    request: PrismaRequest,
    effect: Effect,
    proceed: () => Promise<unknown>,
  ): Promise<unknown> {
    const { transaction } = request;
    const parameters = parametersOf(request);
    const attempt =
      transaction?.kind === 'itx' ? this.open.get(transaction.id)?.attempts.at(-1) : undefined;
    const reports = sessions.map((session) => session.before({ effect, parameters }));
    let outcome: StatementOutcome;
    try {
      const rows = await proceed();
      const count =
        request.action === 'executeRaw'
          ? rows
          : /^(create|update|delete)Many$/.test(request.action)
            ? (Object(rows) as { count?: unknown }).count
            : undefined;
      outcome = { kind: 'result', rows, rowCount: typeof count === 'number' ? count : undefined };
      return rows;
    } catch (error) {
      outcome = outcomeOfFailure(error);
      // Others may have read the first rows of a nested write. Inside a transaction, those are not even undone.
      if (outcome.kind === 'refused' && (this.isShared || attempt)) outcome = { kind: 'failed' };
      // If the user catches the error, PostgreSQL answers COMMIT with a silent rollback.
      if (attempt) attempt.doubtful = true;
      throw error;
    } finally {
      const voiding = forAll(reports, (report) => report(outcome));
      if (voiding instanceof Promise) await voiding;
      if (!transaction && this.database.catalog.state !== 'fresh') await this.catchUp();
    }
  }

  /** Prisma does not commit a transaction whose callback has thrown, whatever becomes of its rollback. */
  private async end(
    session: Session,
    mayHaveCommitted: boolean,
    outcome: StatementOutcome | undefined,
  ): Promise<void> {
    if (outcome?.kind === 'unanswered') await session.control({ control: 'commit' }, outcome);
    if (session.hasTransaction)
      await session.control({ control: mayHaveCommitted ? 'commit' : 'rollback' });
  }

  /** A caller that is in a transaction holds a connection, and must not wait for another. */
  private catchUp(): Promise<void> | undefined {
    if (this.sharers.size > 0 || this.database.sink.transactionManager.current()) return undefined;
    return this.database.catchUp(this.query, this.query);
  }

  private effectOf(request: PrismaRequest): Effect {
    const { database } = this;
    const { modelName, action, args } = request;
    const sql = sqlOf(request);
    if (sql !== undefined) return database.effectOf(sql);
    const model = modelName === undefined ? undefined : this.models.get(modelName);
    const effect = model && effectOfOperation(database, model, request);
    if (effect) return effect;
    const { everything } = database.schema;
    // MongoDB's pipelines may end in a stage that writes.
    const isRead =
      action === 'findRaw' ||
      (action === 'aggregateRaw' && !/\$(out|merge)\b/.test(JSON.stringify(args)));
    return effectOfSteps([{ reads: everything, writes: isRead ? [] : everything }]);
  }
}
