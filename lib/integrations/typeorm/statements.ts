import type { Database, Effect } from '../../sql/database.js';
import { OpenTransaction } from '../../sql/open-transaction.js';
import type { ChangeSink } from '../../tracking/change-source.js';
import { after } from '../../util/steps.js';
import type { Observer, QueryRunnerLike } from './observer.js';

/* Every statement of TypeORM passes a query runner, which stands for one connection. */

export type Proceed = (...args: unknown[]) => Promise<unknown>;

interface RunnerSession {
  readonly transaction: OpenTransaction;
  /** How many levels TypeORM has begun: the transaction, and its savepoints. */
  depth: number;
  changedSchema: boolean;
}

/** Reports the statements of one data source to one app. */
export class Statements {
  private readonly sessions = new WeakMap<QueryRunnerLike, RunnerSession>();

  constructor(
    private readonly database: Database,
    private readonly observer: Observer,
    private readonly sink: ChangeSink,
    /** Whether DDL commits the open transaction, as in MySQL. */
    private readonly commitsOnDdl: boolean,
  ) {}

  query(proceed: Proceed, args: unknown[], runner: QueryRunnerLike): Promise<unknown> {
    const effect = this.before(args[0], runner);
    const isPlain = effect.writes.length === 0 && effect.scan?.leavesOpen === undefined;
    if (isPlain && !this.database.wantsCatalog) return proceed(...args);
    return proceed(...args).finally(() => this.after(effect, runner, proceed));
  }

  /** The statement runs for as long as its rows are read. */
  async stream(proceed: Proceed, args: unknown[], runner: QueryRunnerLike): Promise<unknown> {
    const { writes } = this.before(args[0], runner);
    const stream = (await proceed(...args)) as NodeJS.EventEmitter;
    if (writes.length === 0 || this.sessions.has(runner)) return stream;
    const release = this.sink.suspend(writes, 'doubted');
    stream.once('close', () => void after(this.sink.invalidate(writes), release));
    return stream;
  }

  /** SQL Server and Oracle begin and end transactions with no statement. */
  async startTransaction(
    proceed: Proceed,
    args: unknown[],
    runner: QueryRunnerLike,
  ): Promise<unknown> {
    const session = this.open(runner);
    session.depth++;
    try {
      return await proceed(...args);
    } catch (error) {
      if (--session.depth === 0) await this.close(runner, false);
      throw error;
    }
  }

  async endTransaction(
    proceed: Proceed,
    args: unknown[],
    runner: QueryRunnerLike,
    commits: boolean,
  ): Promise<unknown> {
    const session = this.sessions.get(runner);
    try {
      return await proceed(...args);
    } finally {
      const isOver = session && (!runner.isTransactionActive || --session.depth <= 0);
      if (isOver && this.sessions.get(runner) === session) await this.close(runner, commits);
    }
  }

  /** Its connection goes back to the pool with the transaction open, and anybody may commit that. */
  release(proceed: Proceed, args: unknown[], runner: QueryRunnerLike): Promise<unknown> {
    if (!this.sessions.has(runner) || runner === this.observer.onlyRunner) return proceed(...args);
    return proceed(...args).finally(() => this.close(runner, true));
  }

  private before(sql: unknown, runner: QueryRunnerLike): Effect {
    const effect = this.database.effectOf(String(sql));
    if (effect.reads.length > 0) this.sink.reader()?.addNames(effect.reads);
    const begins = effect.scan?.leavesOpen === true;
    const session = begins ? this.open(runner) : this.sessions.get(runner);
    if (session === undefined) return effect;
    const attempts = this.observer.openOn(runner);
    // The cache's transaction stands for the database's only if no level was begun by hand.
    const tracked = attempts.length === session.depth ? attempts.at(-1)?.transaction : undefined;
    session.transaction.note(effect, tracked);
    session.changedSchema ||= effect.scan?.changesSchema === true;
    return effect;
  }

  private async after(
    { writes, scan }: Effect,
    runner: QueryRunnerLike,
    proceed: Proceed,
  ): Promise<void> {
    const { database, sink } = this;
    const session = this.sessions.get(runner);
    if (session === undefined) {
      if (scan?.changesSchema) database.schemaChanged();
      // Nobody has seen what such a commit ends.
      const isBlind = scan?.commits && writes.length === 0;
      await sink.invalidate(isBlind ? database.schema.everything : writes);
    } else if (
      scan?.commits ||
      scan?.leavesOpen === false ||
      (scan?.isOpaque && this.commitsOnDdl)
    ) {
      await this.close(runner, scan.commits || writes.length > 0);
      if (scan.leavesOpen !== false) this.open(runner);
    }
    if (database.wantsCatalog && !this.sessions.has(runner))
      await database.readCatalog((sql) => proceed(sql));
  }

  private open(runner: QueryRunnerLike): RunnerSession {
    const isShared = runner === this.observer.onlyRunner;
    const session = this.sessions.get(runner) ?? {
      transaction: new OpenTransaction(this.sink, isShared),
      depth: 0,
      changedSchema: false,
    };
    this.sessions.set(runner, session);
    return session;
  }

  private async close(runner: QueryRunnerLike, mayHaveCommitted: boolean): Promise<void> {
    const session = this.sessions.get(runner);
    this.sessions.delete(runner);
    if (session?.changedSchema) this.database.schemaChanged();
    await session?.transaction.end(mayHaveCommitted);
  }
}
