/** What `typeOrmTransactions` and `clsTransactions` give. For any other ORM, use `CacheTransactions`. */
export interface TransactionSource {
  /** For the library alone. */
  install(tracker: never): unknown;
}

/** Tells the library where an ORM's transactions begin and end. */
export interface InstallableSource extends TransactionSource {
  /** Called once at boot. The function that it returns is called at shutdown, and undoes it. */
  install(tracker: TransactionSink): () => void;
}

/** What a source reports to. */
export interface TransactionSink {
  /**
   * Runs `work`, which must begin, run and end one database transaction: resolving is the commit and
   * rejecting the rollback. With a `parent` it is a savepoint of that transaction.
   */
  run<T>(
    work: (transaction: TransactionHandle) => PromiseLike<T>,
    parent?: TransactionHandle,
  ): Promise<T>;
  /** The open transaction that the calling code runs in. */
  current(): TransactionHandle | undefined;
  /** Runs `work` in no transaction. */
  outside<T>(work: () => T): T;
}

export interface TransactionHandle {
  /** Says that only the `COMMIT` is left. A failure from here on has an unknown outcome. */
  committing(): void;
}
