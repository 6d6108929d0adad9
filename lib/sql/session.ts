/*
 * One connection to a database. A source tells it of each statement, before that is sent and after its
 * outcome, and it tells tracking what is read and what to void. Its state changes only at outcomes, which
 * come in the order in which the database has run the statements. It keeps three rules:
 *
 * 1. A write is voided once it may be committed: at once, at the end of its transaction, or both if it is
 *    not certain that a transaction is open. Only a rollback that the database has confirmed voids nothing.
 * 2. A load is kept for its own caller if it may have read a row that is uncommitted or older than itself, or
 *    has done something that a hit would leave undone.
 * 3. While a statement that got no answer may still commit, its tables are in doubt.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { WriteSet } from '../format/write-set.js';
import type { Owner, TrackedLoad } from '../tracking/change-source.js';
import { after, type MaybePromise } from '../util/steps.js';
import { type Database, type Effect, effectOfSteps } from './database.js';
import type { Isolation, Traits } from './dialects/dialect.js';
import { OpenTransaction } from './open-transaction.js';
import type { SqlStep } from './reach.js';
import type { StatementResult } from './rows/result-rows.js';
import { whyWhole } from './rows/why-whole.js';

export interface Statement {
  readonly effect: Effect;
  readonly parameters?: unknown;
  /** Who a transaction is for, if this statement begins one. */
  readonly owner?: Owner;
}

export type StatementOutcome =
  | (StatementResult & { readonly kind: 'result'; readonly rowCount?: number })
  /** The database has failed it, and it is certain that it has changed nothing that a rollback would undo. */
  | { readonly kind: 'refused' }
  /** The database has failed it, perhaps after a part of it was committed. */
  | { readonly kind: 'failed' }
  /** The client has given up. The database may go on with it until `settled`. */
  | { readonly kind: 'unanswered'; readonly settled: Promise<unknown> };

/**
 * Whose the connection is. Everybody uses a `shared` one at the same time, as with SQLite. With `any`, the
 * source cannot tell the connections of its pool apart, and one session stands for all of them.
 */
export type Connection = 'own' | 'shared' | 'any';

const RESULT: StatementOutcome = { kind: 'result' };
const NOTHING = new WriteSet();
const LONGEST_OVERRUN = 30_000;

/** Stands for the end of an unanswered statement, where the source cannot see its connection. */
export const overrun = (): Promise<unknown> => sleep(LONGEST_OVERRUN, undefined, { ref: false });

/** Reads an ORM's name for an isolation level, such as `REPEATABLE READ` or `RepeatableRead`. */
export function isolationOf(level: unknown): Isolation | undefined {
  if (typeof level !== 'string') return undefined;
  return /uncommitted/i.test(level)
    ? 'uncommitted'
    : /committed/i.test(level)
      ? 'committed'
      : 'snapshot';
}

export class Session {
  private transaction?: OpenTransaction;
  private autocommit = true;
  private isolation?: Isolation;
  /** What has been asked for the next transaction. */
  private nextIsolation?: Isolation;
  /** Whether a transaction may have begun unseen: before the app followed the connection, or in unknown code. */
  private mayHideTransaction = true;
  /** The names to void, and the transactions that have ended, since the last `flush`. */
  private due = new WriteSet();
  private ended: OpenTransaction[] = [];
  /** The oldest revision of the catalog by which the writes that have yet to be voided were judged. */
  private judgedBy = Infinity;

  constructor(
    private readonly database: Database,
    private readonly connection: Connection = 'own',
  ) {}

  get hasTransaction(): boolean {
    return this.transaction !== undefined;
  }

  /** Whether a statement that is sent now would be part of a transaction. */
  get isInTransaction(): boolean {
    return this.transaction !== undefined || !this.autocommit;
  }

  /** Gives the function to call with the outcome, in the caller's async context. That resolves once the writes are voided. */
  before(statement: Statement): (outcome: StatementOutcome) => MaybePromise<void> {
    const { effect, parameters } = statement;
    const load = this.database.sink.reader();
    if (load !== undefined || effect.writes.length > 0) this.database.catalog.isRelied = true;
    this.transaction?.noteCaller();
    const { revision } = this.database.catalog;
    const toRead = load?.tracksRows ? effect.rows?.toRead(parameters) : undefined;
    const settle = toRead && load?.beginRows(toRead.tables);
    const writtenBy = effect.writes.length > 0 ? effect.rows?.toWrite(parameters) : undefined;
    if (load !== undefined) {
      load.addTables(toRead?.whole ?? effect.reads, (name) =>
        whyWhole(this.database.schema, effect.steps, name),
      );
      // Marked now, the load sends its waiters on, one of which may hold the lock that it is about to wait for.
      if (effect.steps.length === 1) this.guard(load, effect.steps[0]);
    }
    return (outcome) => {
      if (effect.writes.length > 0) this.judgedBy = Math.min(this.judgedBy, revision);
      const isDone = outcome.kind === 'result';
      if (toRead) settle?.(isDone ? toRead.factsOf(outcome) : new Map());
      return this.after(statement, load, outcome, writtenBy?.(isDone ? outcome : {}));
    };
  }

  /** Hears of a transaction's beginning or end, where the source makes that with no statement. */
  control(
    traits: Pick<Traits, 'control' | 'isolation'>,
    outcome = RESULT,
    owner?: Owner,
  ): MaybePromise<void> {
    return this.after(
      { effect: effectOfSteps([{ ...traits, reads: [], writes: [] }]), owner },
      undefined,
      outcome,
    );
  }

  /** Hears whether the connection is in a transaction already, where its driver can tell. Nothing is known of such a one. */
  startsIn(isInTransaction: boolean): void {
    this.mayHideTransaction = false;
    if (!isInTransaction) return;
    const { catalog, schema } = this.database;
    this.begin(undefined, false).readsUnsafely = true;
    this.transaction?.record(WriteSet.of(schema.everything));
    [catalog.isRelied, this.judgedBy] = [true, catalog.revision];
  }

  /** Hears from the driver that autocommit is off, which the server's default or an unseen statement may have done. */
  noteAutocommitOff(): void {
    this.autocommit = false;
  }

  /** The connection goes back to its pool. If a transaction is open, anybody may go on with it. */
  release(): MaybePromise<void> {
    const { transaction } = this;
    if (transaction === undefined) return;
    if (!transaction.isAbandoned) this.database.writing.end();
    transaction.abandon();
    if (transaction.changedSchema) this.database.catalog.state = 'outdated';
    return after(this.database.sink.invalidate(transaction.written), () => transaction.end());
  }

  private after(
    { effect, owner }: Statement,
    load: TrackedLoad | undefined,
    outcome: StatementOutcome,
    byRow?: WriteSet,
  ): MaybePromise<void> {
    const { steps } = effect;
    const isDone = outcome.kind === 'result';
    const isAlone = steps.length === 1;
    // Outside a load, a write that changes nothing may be the retry of one whose invalidation was lost.
    const changedNothing =
      isAlone &&
      (isDone
        ? load !== undefined && outcome.rowCount === 0 && steps[0].isCounted
        : outcome.kind === 'refused' && !steps[0].writesAtOnce);
    const hadTransaction = this.hasTransaction;
    let isBelieved = isDone;
    for (const step of steps) {
      this.applySettings(step, isDone);
      const wasDirty = this.nextIsolation === 'uncommitted';
      if (isDone || !isAlone || step.control === undefined)
        this.beginIfDue(step, isBelieved, owner);
      if (wasDirty && step.reads.length > 0) load?.markPrivate();
      if (load !== undefined) this.guard(load, step);
      this.write(
        step,
        changedNothing || step.writes.length === 0 ? NOTHING : (byRow ?? WriteSet.of(step.writes)),
        load,
      );
      if (isDone) this.applyControl(step, owner);
      else this.applyFailure(step, isAlone && outcome.kind !== 'unanswered');
      // What follows an unknown statement may be a part of it.
      isBelieved &&= step.tables !== 'unknown';
    }
    // PostgreSQL takes the earlier statements of a text into a transaction that a later one begins.
    if (!isAlone) this.transaction?.record(WriteSet.of(effect.writes));
    if (!hadTransaction && !isAlone && (outcome.kind === 'failed' || outcome.kind === 'refused'))
      this.settleFailedBegin();
    return this.flush(outcome);
  }

  /** A text that has failed may have left open the transaction that it was to begin, or may not have begun it. */
  private settleFailedBegin(): void {
    if (this.transaction === undefined) return;
    if (this.database.dialect.abortsOnError) {
      this.end(true);
      this.mayHideTransaction = true;
    } else if (this.connection === 'any') void this.release();
  }

  /** Rule 2. */
  private guard(load: TrackedLoad, step: SqlStep): void {
    const { transaction, database } = this;
    const sideEffect =
      step.sideEffect ??
      (step.setsLocally && transaction && !transaction.beganInside(load)
        ? "sets something for its caller's transaction"
        : undefined);
    if (sideEffect !== undefined)
      return load.markPrivate(
        `it ${sideEffect}, which a hit would not do. Move that statement out of the cached method.`,
      );
    if (step.reads.length === 0) return;
    if (transaction?.isAbandoned)
      return load.markPrivate(
        'its connection has come from the pool with a transaction open. Commit or roll back before you release a connection.',
      );
    const isDirty =
      [this.isolation, this.nextIsolation].includes('uncommitted') ||
      database.catalog.readsUncommitted;
    if (isDirty) return load.markPrivate('its connection reads uncommitted rows.');
    // A cursor is as old as its transaction, unless it has outlived one.
    const isOld = step.readsUnsafely && !(step.readsAll && transaction?.beganInside(load));
    if (isOld || transaction?.isSafeFor(load, step.reads) === false) load.markPrivate();
  }

  /** A setting that may have been made counts as made, if that is the safer belief. */
  private applySettings(
    { isolation, isolatesSession, autocommit }: SqlStep,
    isDone: boolean,
  ): void {
    if (isolatesSession && isolation && (isDone || isolation !== 'committed'))
      this.isolation = isolation;
    else if (isolation && isolation !== 'committed') this.nextIsolation = isolation;
    if (autocommit === false) this.autocommit = false;
    else if (autocommit && isDone && !this.autocommit) {
      this.autocommit = true;
      if (this.database.dialect.nestsTransactions) return;
      this.end(true);
    }
  }

  private beginIfDue(step: SqlStep, isBelieved: boolean, owner: Owner | undefined): void {
    const { dialect } = this.database;
    const isExplicit =
      step.control === 'begin' ||
      (step.control === 'savepoint' && dialect.savepointBegins === true);
    if (step.control === 'begin' && this.transaction) {
      if (step.mayCommit && isBelieved) this.end(true);
      else if (dialect.nestsTransactions) this.transaction.depth++;
    }
    if (
      this.transaction === undefined &&
      (isExplicit || (!this.autocommit && step.reads.length + step.writes.length > 0))
    )
      this.begin(
        owner,
        isExplicit && isBelieved,
        step.control === 'savepoint' ? step.savepoint : undefined,
      );
    else if (step.control === 'savepoint') this.transaction?.savepoint(step.savepoint);
    if (this.transaction === undefined) {
      // Outside a transaction, each statement is one of its own.
      if (this.connection !== 'any' && isBelieved && step.reads.length + step.writes.length > 0)
        this.nextIsolation = undefined;
      return;
    }
    this.transaction.readsUnsafely ||=
      this.nextIsolation === 'uncommitted' ||
      (step.isolation !== undefined && step.readsUnsafely === true);
    if (this.nextIsolation === 'snapshot') this.transaction.takeSnapshot();
    this.nextIsolation = undefined;
  }

  /** Rule 1. */
  private write(step: SqlStep, writes: WriteSet, load: TrackedLoad | undefined): void {
    const { transaction, database } = this;
    if (transaction === undefined) {
      if (step.changesSchema) database.catalog.state = 'outdated';
      this.mayHideTransaction ||= step.mayCommit === true && step.tables === 'unknown';
    } else {
      transaction.record(writes);
      transaction.changedSchema ||= step.changesSchema === true;
      if (writes.size > 0) load?.markPrivate();
      if (step.mayCommit && step.control !== 'begin') this.doubtTransaction();
    }
    if (!transaction?.isCertain || step.writesAtOnce || step.control === 'rollback')
      this.addDue(writes);
  }

  private applyControl({ control, savepoint, chains }: SqlStep, owner: Owner | undefined): void {
    const { transaction, database } = this;
    if (control === 'release' && transaction?.release(savepoint)) this.end(true);
    // SQL Server names a whole transaction in the same way as a savepoint.
    if (control === 'rollback to' && transaction?.rollBackTo(savepoint) === false)
      transaction.isCertain = false;
    if (control !== 'commit' && control !== 'rollback') return;
    if (control === 'commit' && transaction && transaction.depth > 0)
      return void transaction.depth--;
    // Nobody has seen what such an end ends. The server's default may be to have autocommit off.
    const isBlind =
      transaction === undefined &&
      (this.mayHideTransaction || (control === 'commit' && this.autocommit));
    if (isBlind) this.addDue(database.schema.everything);
    this.end(control === 'commit');
    if (!chains) return;
    this.begin(owner, transaction?.isCertain === true);
    if (transaction?.hasSnapshot) this.transaction?.takeSnapshot();
    if (this.transaction) this.transaction.readsUnsafely = transaction?.readsUnsafely === true;
  }

  /** `isKnown` if the database has answered, and this very step is what has failed. */
  private applyFailure({ control }: SqlStep, isKnown: boolean): void {
    const { transaction } = this;
    const { abortsOnError } = this.database.dialect;
    if (transaction === undefined) {
      if (control === 'commit' && !isKnown) this.addDue(this.database.schema.everything);
    } else if (isKnown && (control === 'rollback' || (control === 'commit' && abortsOnError)))
      this.end(true);
    else if (control !== undefined && !(isKnown && abortsOnError)) this.doubtTransaction();
    // A deadlock, or SQLite's `OR ROLLBACK`, ends the transaction, and later statements commit one by one.
    else if (!abortsOnError) transaction.isCertain = false;
  }

  private begin(owner: Owner | undefined, isCertain: boolean, savepoint?: string): OpenTransaction {
    const { connection, database } = this;
    this.transaction = new OpenTransaction(
      database.sink,
      owner,
      isCertain && connection !== 'any',
      connection === 'shared',
      savepoint,
    );
    if (this.isolation === 'snapshot') this.transaction.takeSnapshot();
    database.writing.begin();
    return this.transaction;
  }

  /** The transaction may have been committed, and may still be open. */
  private doubtTransaction(): void {
    const transaction = this.transaction as OpenTransaction;
    transaction.isCertain = false;
    this.addDue(transaction.written);
  }

  private end(mayHaveCommitted: boolean): void {
    const { transaction } = this;
    this.mayHideTransaction = false;
    if (transaction === undefined) return;
    this.transaction = undefined;
    this.ended.push(transaction);
    if (mayHaveCommitted) this.addDue(transaction.written);
    if (transaction.changedSchema) this.database.catalog.state = 'outdated';
  }

  private addDue(names: readonly string[] | WriteSet): void {
    this.due.addAll(WriteSet.of(names));
  }

  private flush(outcome: StatementOutcome): MaybePromise<void> {
    // A write may have reached further than the catalog knew when it was sent.
    if (this.due.size > 0 && this.judgedBy < this.database.catalog.revision)
      this.addDue(this.database.schema.everything);
    if (this.transaction === undefined) this.judgedBy = Infinity;
    const { due: names, ended } = this;
    if (names.size + ended.length === 0) return;
    [this.due, this.ended] = [new WriteSet(), []];
    const { sink, writing } = this.database;
    // Rule 3.
    if (outcome.kind === 'unanswered' && names.size > 0) {
      const trust = sink.suspend(names, 'doubted');
      void writing.during(outcome.settled.then(() => after(sink.invalidate(names), trust)));
    }
    return after(sink.invalidate(names), () => {
      for (const transaction of ended) {
        transaction.end();
        if (!transaction.isAbandoned) writing.end();
      }
    });
  }
}
