import { callable, flag, readOptions } from '../options/readers.js';
import type { TransactionManager } from './transaction-manager.js';

/** The options of `CacheTransactions.run` and `@CacheTransaction`. */
export interface CacheTransactionOptions {
  /** Inside another transaction, this one commits by itself instead of being a savepoint. Default: `false`. */
  independent?: boolean;
}

export function readTransactionOptions(options: unknown, path: string): CacheTransactionOptions {
  return readOptions({ independent: flag }, options, path);
}

/** Marks transactions by hand, for any ORM. Inject it anywhere. */
export class CacheTransactions {
  private warned = false;

  /** @internal */
  constructor(
    private readonly transactionManager: TransactionManager,
    private readonly warn: (message: string) => void,
  ) {}

  /**
   * Holds back the writes that `work` makes to transaction-aware caches. They are applied when it
   * resolves, before the caller resumes, and dropped when it rejects. `work` must include the `COMMIT`.
   *
   * @example transactions.run(() => prisma.$transaction(async (tx) => { … }))
   */
  async run<T>(work: () => T | PromiseLike<T>, options?: CacheTransactionOptions): Promise<T> {
    const { independent } = readTransactionOptions(options, 'CacheTransactions.run');
    callable(work, "CacheTransactions.run's first argument");
    try {
      return await this.transactionManager.run(
        () => work(),
        independent ? undefined : this.transactionManager.current(),
      );
    } finally {
      // The warning comes last, because the work may make the first transaction-aware cache.
      this.warnIfUnused();
    }
  }

  private warnIfUnused(): void {
    if (!this.transactionManager.hasCaches && !this.warned) {
      this.warned = true;
      this.warn(
        'A transaction began, but no cache waits for its commit. Set "transactionAware: true" on those that should.',
      );
    }
  }
}
