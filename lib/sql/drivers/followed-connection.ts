/*
 * One connection of a driver. Each statement is told to the session, and its answer is held back until its writes are voided.
 * Answers keep their order, and are delivered in the async context of their caller, so that a callback's own statements
 * count for the same load.
 *
 * A driver has no other connection to offer, so the catalog is read on this one, outside any transaction: right after the
 * app's own DDL, or else ahead of a statement that neither follows a setting nor asks about the statement before it.
 */
import { AsyncResource } from 'node:async_hooks';
import { nextTick } from 'node:process';
import { after, type MaybePromise } from '../../util/steps.js';
import { type Database, type Effect, effectOfSteps } from '../database.js';
import type { Query } from '../dialects/dialect.js';
import { overrun, Session, type StatementOutcome } from '../session.js';
import type { DatabaseAddress, Databases } from './databases.js';
import type { Pools } from './pools.js';
import { lacksAutocommit } from './server-status.js';

/** What an adapter tells of its driver's connection. */
export interface ConnectionAdapter {
  readonly connection: object;
  readonly address: DatabaseAddress;
  /** Whether it is known to have run statements before the app followed it, which may have changed its search path. */
  readonly isUsed: boolean;
  readonly startsInTransaction: boolean;
  /** Whether a query of the cache's own can be sent now. */
  isReady(): boolean;
  /** What the server has last said. It is `false` if the driver does not keep that. */
  isInTransaction(): boolean;
  readonly query: Query;
}

export interface GivenStatement {
  /** There is none if the text is not known. */
  readonly sql: string | undefined;
  readonly parameters: unknown;
  readonly isStreamed: boolean;
}

export interface SentStatement {
  /** Runs code of the driver that may call the app, in the caller's async context. */
  readonly inScope: <T>(work: () => T) => T;
  /** Only the first outcome counts. Each `deliver` is called once the writes are voided. */
  answer(outcome: StatementOutcome, deliver?: () => void): void;
}

/** Takes a statement's outcome, and resolves once its writes are voided. */
type Finish = (outcome: StatementOutcome) => MaybePromise<unknown>;

/** Runs tasks in order, and at once while none is waiting. */
class InOrder {
  private last?: Promise<unknown>;

  get isBusy(): boolean {
    return this.last !== undefined;
  }

  run<T>(task: () => MaybePromise<T>): MaybePromise<T> {
    const result = this.last ? this.last.then(task) : task();
    if (result instanceof Promise) {
      const last: Promise<unknown> = (this.last = Promise.allSettled([result]).then(() => {
        if (this.last === last) this.last = undefined;
      }));
    }
    return result;
  }
}

let isSendingOwn = false;

/** Whether the statement that a driver is being given is the cache's own, which no app follows. */
export const isOwnStatement = (): boolean => isSendingOwn;

const standsAlone = ({ steps }: Effect): boolean =>
  steps.every(
    ({ control, tables, sideEffect }) =>
      (control ?? tables === 'scanned') && sideEffect === undefined,
  );

export class FollowedConnection {
  private readonly database: Database;
  private readonly leave: () => void;
  private readonly session: Session;
  private readonly reports = new InOrder();
  private deliveries = new InOrder();
  /** The statements that have no outcome yet, each with what is due after it. */
  private readonly pending = new Map<SentStatement, (() => unknown)[]>();
  private previous?: Effect;
  /** Whether a pool may still be setting it up: it has named no table so far, and no pool of the driver has lent it. */
  private isSettingUp: boolean;
  private hasChangedSchema = false;
  private isClosed = false;

  constructor(
    private readonly adapter: ConnectionAdapter,
    private readonly databases: Databases,
    private readonly pools: Pools,
  ) {
    [this.database, this.leave] = databases.use(adapter.address);
    this.session = new Session(this.database);
    this.session.startsIn(adapter.startsInTransaction);
    this.isSettingUp = !adapter.isUsed;
    if (adapter.isUsed) this.database.catalog.pathChanged();
  }

  /**
   * `dispatch` gives the statement to the driver. Its text is analysed after that, in the same tick, so that this takes no
   * time from a caller who waits for the server anyway. The rows of one that is `streamed` cannot be held back.
   */
  send<T>(given: GivenStatement, dispatch: (statement: SentStatement) => T): T {
    const { database, deliveries, previous } = this;
    const scope = new AsyncResource('NestjsCachingStatement');
    const inScope = <R>(work: () => R): R => scope.runInAsyncScope(work);
    if (database.catalog.state !== 'fresh') {
      const effect = database.effectOf(given.sql);
      if (!previous || (standsAlone(previous) && standsAlone(effect))) void this.readCatalog();
    }

    let finish: Finish | undefined;
    let voiding: MaybePromise<unknown>;
    const statement: SentStatement = {
      inScope,
      answer: (outcome, deliver) => {
        const due = this.pending.get(statement);
        if (due !== undefined) {
          // The driver may refuse a statement at once.
          finish ??= this.start(given, inScope);
          this.pending.delete(statement);
          voiding = finish(outcome);
          for (const task of due) void this.reports.run(() => void task());
        }
        // What a late callback throws must be an uncaught exception, as it would be without the cache.
        if (deliver && (voiding instanceof Promise || deliveries.isBusy))
          void deliveries.run(() => after(voiding, () => nextTick(inScope, deliver)));
        else if (deliver) inScope(deliver);
      },
    };
    this.pending.set(statement, []);
    try {
      return dispatch(statement);
    } catch (error) {
      statement.answer({ kind: 'failed' });
      throw error;
    } finally {
      finish ??= this.start(given, inScope);
    }
  }

  /** The connection goes back to its pool. Its next user does not wait for the answers of this one. */
  release(): void {
    this.deliveries = new InOrder();
    this.afterPending(() => this.session.release());
  }

  /** The server forgets the connection's state, once it has run what was sent. */
  retire(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.afterPending(() => {
      this.pools.transactionEnded(this.adapter.connection);
      return after(this.session.release(), this.leave);
    });
  }

  /** The connection has ended. The driver may never answer what is still pending. */
  close(): void {
    for (const statement of [...this.pending.keys()])
      statement.answer({ kind: 'unanswered', settled: overrun() });
    this.retire();
    this.afterPending(() => this.pools.closed(this.adapter.connection));
  }

  private start(
    { sql, parameters, isStreamed }: GivenStatement,
    inScope: SentStatement['inScope'],
  ): Finish {
    const { database } = this;
    const effect = (this.previous = database.effectOf(sql));
    const awaited = isStreamed ? undefined : database.catalog.awaited;
    const given =
      awaited && Array.isArray(parameters) ? [...(parameters as unknown[])] : parameters;
    const reporter = awaited
      ? awaited.then(() => this.begin(database.effectOf(sql), given))
      : this.begin(effect, given);
    const ended = this.pools.running(
      this.adapter.connection,
      this.isSettingUp ? undefined : database,
    );
    const isWrite = effect.writes.length > 0;
    if (isWrite) database.writing.begin();
    return (outcome) => {
      ended();
      const voiding = this.report(reporter, outcome, inScope);
      if (isWrite) void after(voiding, database.writing.end);
      return voiding;
    };
  }

  private begin(effect: Effect, parameters: unknown): ReturnType<Session['before']> {
    const { sink, schema } = this.database;
    effect = this.databases.widened(effect, this.adapter.address);
    this.hasChangedSchema ||= effect.steps.some(({ changesSchema }) => changesSchema);
    this.isSettingUp &&=
      !this.pools.isLent(this.adapter.connection) &&
      effect.steps.every(
        ({ control, reads, writes }) =>
          !control && writes.length === 0 && (reads.length === 0 || reads === schema.everything),
      );
    // A pool's settings are no part of the load that happens to open the connection.
    if (this.isSettingUp && effect.reads.length === 0)
      effect = effectOfSteps(effect.steps.map((step) => ({ ...step, sideEffect: undefined })));
    const current = sink.transactionManager.current();
    return this.session.before({ effect, parameters, owner: current && sink.ownerOf(current) });
  }

  /** Resolves once the answer may be delivered. The next report waits only until the session has heard of this one. */
  private report(
    reporter: MaybePromise<ReturnType<Session['before']>>,
    outcome: StatementOutcome,
    inScope: SentStatement['inScope'],
  ): MaybePromise<unknown> {
    const { session, adapter, pools } = this;
    const told = this.reports.run(() =>
      after(reporter, (report) => {
        if (lacksAutocommit(adapter.connection)) session.noteAutocommitOff();
        const voiding = inScope(() => report(outcome));
        if (session.hasTransaction && !this.isClosed)
          pools.transactionBegan(adapter.connection, this.database);
        else pools.transactionEnded(adapter.connection);
        return [voiding, this.catchUp()] as const;
      }),
    );
    return after(told, ([voiding, reading]) => after(voiding, () => reading));
  }

  /** Whoever has changed the schema waits for the new catalog. */
  private catchUp(): Promise<void> | undefined {
    if (!this.hasChangedSchema || this.session.isInTransaction) return undefined;
    this.hasChangedSchema = false;
    this.databases.schemaChanged(this.adapter.address);
    return this.readCatalog();
  }

  private readCatalog(): Promise<void> | undefined {
    const { adapter } = this;
    if (
      this.pending.size > 0 ||
      this.isClosed ||
      this.session.isInTransaction ||
      adapter.isInTransaction() ||
      !adapter.isReady()
    )
      return undefined;
    return this.database.catalog.read((sql) => {
      isSendingOwn = true;
      try {
        return adapter.query(sql);
      } finally {
        isSendingOwn = false;
      }
    });
  }

  private afterPending(task: () => unknown): void {
    if (this.pending.size > 0) [...this.pending.values()].at(-1)?.push(task);
    else void this.reports.run(() => void task());
  }
}
