/*
 * The contract between tracking and a source of changes, such as an ORM or a feed. A source tells
 * which names the running load reads, and which names have been written.
 */
import type { TransactionHandle, TransactionSink } from '../transactions/transaction-source.js';
import type { MaybePromise } from '../util/steps.js';

/** What `typeOrmChanges`, `prismaChanges` and `postgresChanges` give. For any other source, use `CacheManager.track` and `invalidate`. */
export interface ChangeSource {
  /** For the library alone. */
  follow(sink: never): unknown;
}

/** Tells the library what is read from a database, and what is written to it. */
export interface FollowingSource extends ChangeSource {
  /** Whether it also tells of transactions, so that caches wait for their commits by default. */
  readonly hasTransactions: boolean;
  /** Called once at boot, and must do no I/O. */
  follow(sink: ChangeSink): Follower;
}

export interface Follower {
  /** Called once the app is whole. It must not reject. */
  start(): Promise<void>;
  stop(): MaybePromise<void>;
}

/** A tracked load that is running. */
export interface TrackedLoad {
  addNames(names: readonly string[]): void;
  /** Keeps its result for its own caller: it is neither stored nor shared. */
  markPrivate(): void;
}

/** What a source reports to. Nothing here fails. */
export interface ChangeSink {
  readonly transactionManager: TransactionSink;
  /** The tracked load that the calling code is part of. */
  reader(): TrackedLoad | undefined;
  /** Voids the names at once, whatever transaction the calling code is in. */
  invalidate(names: readonly string[]): MaybePromise<void>;
  invalidateAtCommit(transaction: TransactionHandle, names: readonly string[]): void;
  /** Whether the calling code runs in this transaction. */
  isIn(transaction: TransactionHandle): boolean;
  /** Nothing that depends on these names is used or stored until the result is called. */
  suspend(names: readonly string[] | 'all', why: 'doubted' | 'uncommitted'): () => void;
  warn(message: string): void;
}
