import type { TransactionHandle, TransactionSink } from './transaction-source.js';

/** One run of an ORM's `transaction(callback)`. */
export class Attempt {
  /** Set where the ORM's success does not prove a commit. The transaction's puts then become evictions. */
  doubtful = false;

  constructor(readonly transaction: TransactionHandle) {}

  /** Passes on what the user's callback gave. A plain value stays one, for synchronous drivers. */
  watch(result: unknown): unknown {
    const committing = (value: unknown): unknown => {
      this.transaction.committing();
      return value;
    };
    return isThenable(result) ? Promise.resolve(result).then(committing) : committing(result);
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/**
 * Runs work in a transaction of the sink. A doubtful success is an unknown outcome to the caches, and a
 * success to the caller.
 */
export async function runAttempt(
  transactionManager: TransactionSink,
  parent: TransactionHandle | undefined,
  work: (attempt: Attempt) => unknown,
): Promise<unknown> {
  let succeeded = false;
  let result: unknown;
  try {
    await transactionManager.run(async (transaction) => {
      const attempt = new Attempt(transaction);
      result = await work(attempt);
      succeeded = true;
      if (attempt.doubtful) throw new Error('The outcome of the transaction is unknown.');
    }, parent);
  } catch (error) {
    if (!succeeded) throw error;
  }
  return result;
}
