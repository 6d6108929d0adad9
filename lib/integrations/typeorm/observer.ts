import { type Attempt, runAttempt } from '../../transactions/attempt.js';
import type { TransactionHandle, TransactionSink } from '../../transactions/transaction-source.js';
import { intercept } from '../../util/intercept.js';

export interface QueryRunnerLike {
  readonly isTransactionActive: boolean;
}

export interface Manager {
  readonly dataSource?: { readonly driver: object };
  /** The name of `dataSource` in TypeORM 0.3. */
  readonly connection?: { readonly driver: object };
  readonly queryRunner?: QueryRunnerLike;
}

/** A data source is known by its driver, which is the same object behind a Proxy of the data source. */
export const driverOf = (owner: Manager): object | undefined =>
  (owner.dataSource ?? owner.connection)?.driver;

/** Reports the transactions of one data source to one app. */
export class Observer {
  /** Set while `transaction()` makes its runner and starts on it, which it does before its first `await`. */
  starting?: TransactionHandle;
  /** What is open on each connection, outermost first. */
  private readonly open = new WeakMap<QueryRunnerLike, Attempt[]>();
  private readonly own = new WeakSet<TransactionHandle>();

  constructor(
    private readonly dataSource: { readonly driver: object },
    private readonly transactionManager: TransactionSink,
  ) {}

  transaction(
    proceed: (...args: unknown[]) => unknown,
    args: unknown[],
    manager: Manager,
  ): unknown {
    const position = typeof args[0] === 'function' ? 0 : 1;
    const callback = args[position] as (manager: Manager) => unknown;
    if (typeof callback !== 'function') return proceed(...args);

    const parent = this.parentFor(manager);
    return runAttempt(this.transactionManager, parent, async (attempt) => {
      this.own.add(attempt.transaction);
      let leave: (() => void) | undefined;
      args[position] = (inner: Required<Manager>): unknown => {
        leave = this.enter(inner.queryRunner, attempt, parent);
        return attempt.watch(callback(inner));
      };
      try {
        return await this.start(attempt, () => proceed(...args));
      } finally {
        leave?.();
      }
    });
  }

  /** A driver with one connection, such as SQLite's, keeps its runner. */
  get onlyRunner(): QueryRunnerLike | undefined {
    return (this.dataSource.driver as Manager).queryRunner;
  }

  private start(attempt: Attempt, proceed: () => unknown): unknown {
    this.starting = attempt.transaction;
    try {
      return proceed();
    } finally {
      this.starting = undefined;
    }
  }

  private parentFor(manager: Manager): TransactionHandle | undefined {
    const runner = manager.queryRunner ?? this.onlyRunner;
    if (!runner?.isTransactionActive) return undefined;
    const innermost = this.open.get(runner)?.at(-1);
    if (innermost !== undefined) return innermost.transaction;
    // It was begun by hand. `CacheTransactions.run` may stand for it, but not another connection's.
    return this.isInOwn() ? undefined : this.transactionManager.current();
  }

  /** Whether the calling code runs in a transaction of this data source. */
  private isInOwn(): boolean {
    const current = this.transactionManager.current();
    return current !== undefined && this.own.has(current);
  }

  private enter(runner: QueryRunnerLike, attempt: Attempt, parent?: TransactionHandle): () => void {
    const attempts = this.open.get(runner) ?? [];
    this.open.set(runner, attempts);
    // Another has begun on this connection since the parent was chosen, so they nest unseen.
    const overtaken = attempts.length > 0 && attempts.at(-1)?.transaction !== parent;
    attempts.push(attempt);
    if (overtaken) for (const each of attempts) each.doubtful = true;
    const undo = intercept<QueryRunnerLike, unknown[], Promise<unknown>>(
      runner,
      'query',
      async (proceed, args) => {
        // An outsider on this connection sees its rows and may store them, so a rollback must evict too.
        if (runner === this.onlyRunner && !this.isInOwn()) attempt.transaction.committing();
        const innermost = attempts.at(-1) === attempt;
        try {
          return await proceed(...args);
        } catch (error) {
          // If the user catches it, PostgreSQL answers COMMIT with a silent rollback.
          if (innermost) attempt.doubtful = true;
          throw error;
        }
      },
    );
    return () => {
      undo();
      attempts.splice(attempts.indexOf(attempt), 1);
    };
  }
}
