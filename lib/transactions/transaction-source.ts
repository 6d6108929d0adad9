/** What `typeOrmTransactions` and `clsTransactions` give. For any other ORM, use `CacheTransactions`. */
export interface TransactionSource {
  /** For the library alone. */
  install(tracker: never): unknown;
}

/** Tells the library where an ORM's transactions begin and end. */
export interface TrackingSource extends TransactionSource {
  /** Called once at boot. The function that it returns is called at shutdown, and undoes it. */
  install(tracker: TransactionTracker): () => void;
}

/** What a source reports to. */
export interface TransactionTracker {
  /**
   * Runs `work`, which must begin, run and end one database transaction: resolving is the commit and
   * rejecting the rollback. With a `parent` it is a savepoint of that transaction.
   */
  track<T>(
    work: (transaction: TrackedTransaction) => PromiseLike<T>,
    parent?: TrackedTransaction,
  ): Promise<T>;
  /** The open transaction that the calling code runs in. */
  current(): TrackedTransaction | undefined;
  /** Runs `work` in no transaction. */
  outside<T>(work: () => T): T;
}

export interface TrackedTransaction {
  /** Says that only the `COMMIT` is left. A failure from here on has an unknown outcome. */
  committing(): void;
}
