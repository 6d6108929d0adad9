/*
 * Passes what TypeORM's query runners do on to sessions. A runner borrows a connection from the pool, and a
 * session belongs to the connection, since a transaction or a setting stays with that when the runner is released.
 */
import type { EventEmitter } from 'node:events';
import type { Database, Effect } from '../../sql/database.js';
import type { Query } from '../../sql/dialects/dialect.js';
import { outcomeOfError } from '../../sql/drivers/failures.js';
import { lacksAutocommit } from '../../sql/drivers/server-status.js';
import { PoolWatch } from '../../sql/pool-watch.js';
import { type Connection, isolationOf, Session, type StatementOutcome } from '../../sql/session.js';
import type { Owner } from '../../tracking/change-source.js';
import type { Patches } from '../../util/intercept.js';
import { type MaybePromise, together } from '../../util/steps.js';
import type { Borrowers } from './borrowers.js';
import type { Observer, QueryRunnerLike } from './observer.js';

export type Proceed = (...args: unknown[]) => Promise<unknown>;

export interface QueryRunner extends QueryRunnerLike {
  readonly driver: object;
  readonly isReleased: boolean;
  connect(): Promise<unknown>;
  query(sql: string): Promise<unknown>;
}

/** A runner's time with its connection. */
interface Loan {
  readonly session: Session;
  readonly connection: object;
  /** The invalidations that its release waits for. */
  voiding?: Promise<unknown>;
}

interface RunnerSource {
  readonly options: object;
  readonly driver: object;
  readonly subscribers: readonly object[];
  query(sql: string): Promise<unknown>;
}

const AFTER_COMMIT = ['afterTransactionCommit'];
const AFTER_WRITE = [
  'afterInsert',
  'afterUpdate',
  'afterRemove',
  'afterSoftRemove',
  'afterRecover',
];

/** The limit of a pool of `pg` or of `mysql2`. */
function poolSizeOf(driver: object): number | undefined {
  const { master, pool } = driver as {
    master?: { options?: { max?: number } };
    pool?: { config?: { connectionLimit?: number } };
  };
  return master?.options?.max ?? (pool?.config?.connectionLimit || undefined);
}

export class QueryRunners {
  private readonly loans = new WeakMap<QueryRunner, Loan | Promise<Loan>>();
  private readonly sessions = new WeakMap<object, Session>();
  /** Who has each connection of the pool. */
  private readonly holders = new WeakMap<object, [QueryRunner, Loan]>();
  /** The owner of the transaction that each runner has started. */
  private readonly owners = new WeakMap<QueryRunner, Owner | undefined>();
  private readonly pool: PoolWatch;

  constructor(
    private readonly database: Database,
    private readonly source: RunnerSource,
    private readonly observer: Observer,
    private readonly borrowers: Borrowers,
    private readonly patches: Patches,
  ) {
    this.pool = new PoolWatch(database.sink, () => poolSizeOf(source.driver));
  }

  connect(proceed: Proceed, args: unknown[], runner: QueryRunner): Promise<unknown> {
    const connecting = proceed(...args);
    if (this.loans.has(runner) || runner.isReleased) return connecting;
    const pool = runner === this.observer.onlyRunner ? undefined : this.pool;
    pool?.requested();
    const lending = connecting.then((given): Loan => {
      // SQL Server's driver picks a connection for each request, unless the runner is in a transaction.
      const connection = typeof given === 'object' && given !== null ? given : runner;
      const loan = { session: this.sessionOf(connection, pool ? 'own' : 'shared'), connection };
      if (pool) this.holders.set(connection, [runner, loan]);
      this.loans.set(runner, loan);
      pool?.answered(true);
      return loan;
    });
    lending.catch(() => (this.loans.delete(runner), pool?.answered(false)));
    this.loans.set(runner, lending);
    return connecting;
  }

  query(proceed: Proceed, args: unknown[], runner: QueryRunner): Promise<unknown> {
    if (runner.isReleased) return proceed(...args);
    const effect = this.database.effectOf(String(args[0]));
    const running = this.withLoan(runner, (loan) => this.send(proceed, args, runner, loan, effect));
    return effect.writes.length > 0 ? this.database.writing.during(running) : running;
  }

  /** The statement runs for as long as its rows are read. */
  stream(proceed: Proceed, args: unknown[], runner: QueryRunner): Promise<unknown> {
    if (runner.isReleased) return proceed(...args);
    return this.withLoan(runner, async ({ session }) => {
      const effect = this.database.effectOf(String(args[0]));
      const report = session.before({ effect, parameters: args[1] });
      const stream = (await proceed(...args)) as EventEmitter;
      await report({
        kind: 'unanswered',
        settled: new Promise((resolve) => stream.once('close', resolve)),
      });
      return stream;
    });
  }

  /** Some drivers, such as SQL Server's, begin and end transactions with no statement that a runner would see. */
  async startTransaction(proceed: Proceed, args: unknown[], runner: QueryRunner): Promise<unknown> {
    const owner = this.borrowers.ownerOfNext(runner);
    if (runner.isTransactionActive) return proceed(...args);
    this.owners.set(runner, owner);
    const result = await proceed(...args);
    const isolation = isolationOf(args[0] ?? Reflect.get(this.source.options, 'isolationLevel'));
    await this.withLoan(
      runner,
      async ({ session }) =>
        session.hasTransaction ||
        session.control({ control: 'begin', isolation }, undefined, owner),
    );
    return result;
  }

  commitTransaction(proceed: Proceed, args: unknown[], runner: QueryRunner): Promise<unknown> {
    return this.endTransaction(proceed(...args), runner, 'commit');
  }

  rollbackTransaction(proceed: Proceed, args: unknown[], runner: QueryRunner): Promise<unknown> {
    return this.endTransaction(proceed(...args), runner, 'rollback');
  }

  release(proceed: Proceed, args: unknown[], runner: QueryRunner): Promise<unknown> {
    const loan = this.loans.get(runner);
    if (loan === undefined || runner === this.observer.onlyRunner) return proceed(...args);
    // The statements that wait for the connection were sent before this release.
    if (loan instanceof Promise) {
      const again = (): Promise<unknown> => this.release(proceed, args, runner);
      return loan.then(again, again);
    }
    const leaving = this.endLoan(runner, loan);
    const releasing = proceed(...args);
    return leaving instanceof Promise
      ? releasing.finally(() => leaving.catch(() => undefined))
      : releasing;
  }

  private endLoan(
    runner: QueryRunner,
    { session, voiding, connection }: Loan,
  ): MaybePromise<unknown> {
    this.loans.delete(runner);
    this.holders.delete(connection);
    this.pool.released();
    return together([session.release(), voiding]);
  }

  /** TypeORM takes a connection that has died away from its runner, with no call of `release`. */
  private sessionOf(connection: object, kind: Connection): Session {
    const known = this.sessions.get(connection);
    if (known) return known;
    const session = new Session(this.database, kind);
    this.sessions.set(connection, session);
    this.patches.once(connection, 'end', () => {
      const [runner, loan] = this.holders.get(connection) ?? [];
      if (runner?.isReleased && loan) void this.endLoan(runner, loan);
    });
    return session;
  }

  /** Reads the catalog if that is due, and the connection is in no transaction. */
  private catchUp(runner: QueryRunner, { session }: Loan, query: Query): Promise<void> | undefined {
    const { database, source } = this;
    if (database.catalog.state === 'fresh' || session.isInTransaction || runner.isTransactionActive)
      return;
    return database.catchUp(query, (text) => source.query(text));
  }

  private withLoan<T>(runner: QueryRunner, work: (loan: Loan) => Promise<T>): Promise<T> {
    if (!this.loans.has(runner)) void runner.connect().catch(() => undefined);
    const loan = this.loans.get(runner) as Loan | Promise<Loan>;
    return loan instanceof Promise ? loan.then(work) : work(loan);
  }

  private async send(
    proceed: Proceed,
    args: unknown[],
    runner: QueryRunner,
    loan: Loan,
    effect: Effect,
  ): Promise<unknown> {
    const { pool } = this;
    const { session } = loan;
    const [sql, parameters, isStructured] = args;
    const wasInTransaction = session.isInTransaction;
    const report = session.before({ effect, parameters, owner: this.owners.get(runner) });
    // Only TypeORM's structured result has the count of rows.
    const wantsCount = !isStructured && effect.steps[0]?.isCounted === true;
    let outcome: StatementOutcome | undefined;
    pool.running++;
    try {
      const result = await (wantsCount ? proceed(sql, parameters, true) : proceed(...args));
      const { raw, records, affected } = (
        isStructured || wantsCount ? Object(result) : { records: result }
      ) as Record<string, unknown>;
      outcome = {
        kind: 'result',
        rows: records,
        rowCount: typeof affected === 'number' ? affected : undefined,
      };
      return wantsCount ? raw : result;
    } catch (error) {
      outcome = outcomeOfError(
        (Object(error) as { driverError?: unknown }).driverError,
        loan.connection,
      );
      throw error;
    } finally {
      pool.running--;
      if (lacksAutocommit(loan.connection)) session.noteAutocommitOff();
      const voiding = report(outcome as StatementOutcome);
      if (voiding && this.mayReturnEarly(runner, wasInTransaction))
        loan.voiding = Promise.all([loan.voiding, voiding]);
      else if (voiding) await voiding;
      const reading =
        outcome?.kind !== 'unanswered' && this.catchUp(runner, loan, (text) => proceed(text));
      if (reading) await reading;
    }
  }

  /** Whether none of the user's code runs between a statement and the release of its runner. */
  private mayReturnEarly(runner: QueryRunner, isCommit: boolean): boolean {
    const hooks = isCommit ? AFTER_COMMIT : AFTER_WRITE;
    if (
      !this.borrowers.isForOneCall(runner) ||
      (this.loans.get(runner) as Loan | undefined)?.session.isInTransaction !== false
    )
      return false;
    return !this.source.subscribers.some((subscriber) => hooks.some((hook) => hook in subscriber));
  }

  private async endTransaction(
    ending: Promise<unknown>,
    runner: QueryRunner,
    control: 'commit' | 'rollback',
  ): Promise<unknown> {
    let outcome: StatementOutcome = { kind: 'failed' };
    try {
      const result = await ending;
      outcome = { kind: 'result' };
      return result;
    } finally {
      const loan = this.loans.get(runner);
      if (!runner.isTransactionActive) this.owners.delete(runner);
      if (loan && !(loan instanceof Promise) && !runner.isTransactionActive) {
        // Where the end is a statement, its session has seen it.
        if (loan.session.hasTransaction) await loan.session.control({ control }, outcome);
        if (!runner.isReleased) await this.catchUp(runner, loan, (text) => runner.query(text));
      }
    }
  }
}
