/*
 * The contract between tracking and a source of changes, such as an ORM or a feed. A source tells
 * which names the running load reads, and which names have been written.
 */
import type { RowFacts } from '../format/facts.js';
import type { WriteSet } from '../format/write-set.js';
import type { TransactionHandle, TransactionSink } from '../transactions/transaction-source.js';
import type { MaybePromise } from '../util/steps.js';

/** What `typeOrmChanges`, `pgChanges` and their like give. For any other source, use `CacheManager.track` and `invalidate`. */
export interface ChangeSource {
  /** For the library alone. */
  follow(sink: never): unknown;
}

/** Tells the library what is read from a database, and what is written to it. */
export interface FollowingSource extends ChangeSource {
  /** Whether it also tells of transactions, so that caches wait for their commits by default. */
  readonly hasTransactions: boolean;
  /** What to tell a user whose tracked methods it never sees. A source that sees no reads has none. */
  readonly advice?: string;
  /** Called once at boot, and must do no I/O. */
  follow(sink: ChangeSink): Follower;
}

export interface Follower {
  /** Called once the app is whole. It must not reject. */
  start(): Promise<void>;
  /** Called at the shutdown, or when the boot has failed. The stores are open until it is done. */
  stop(): MaybePromise<void>;
  /** The names that a user means by another spelling of a table. */
  aliasesOf?(name: string): readonly string[];
}

/** A tracked load that is running. */
export interface TrackedLoad {
  /** It reads these tables, given as names, as a whole. `why` says so in plain words, for reports. */
  addTables(names: readonly string[], why: (name: string) => string): void;
  /** Whether it wants to know which rows it reads. */
  readonly tracksRows: boolean;
  /**
   * It begins to read rows of these tables, given by name with their signatures. Call the result with the facts of the
   * read. A table that has none then, or by the end of the load, counts as read whole.
   */
  beginRows(tables: ReadonlyMap<string, number>): (facts: ReadonlyMap<string, RowFacts>) => void;
  /** Keeps its result for its own caller: it is neither stored nor shared. A `reason` is logged, once for each method. */
  markPrivate(reason?: string): void;
  /** It reads what the app does not follow, so it is not stored unless it declares its dependencies. */
  readUnfollowed(reason: string): void;
}

/** The code that a transaction was begun for, such as the callback of an ORM's `transaction()`. */
export interface Owner {
  readonly includesCaller: () => boolean;
  /** Like `includesCaller`, but also true inside another transaction that this code has begun. */
  readonly enclosesCaller: () => boolean;
  /** Whether the cache follows the transaction too. Its loads are then checked for every write since it began. */
  readonly isFollowed: boolean;
}

/** What a source reports to. Nothing here fails. */
export interface ChangeSink {
  readonly transactionManager: TransactionSink;
  /** The tracked load that the calling code is part of. */
  reader(): TrackedLoad | undefined;
  /** Voids the names at once, whatever transaction the calling code is in. */
  invalidate(names: readonly string[] | WriteSet): MaybePromise<void>;
  /** Keeps the running loads that depend on these names from being stored. Entries stay. */
  outdateLoads(names: readonly string[]): void;
  ownerOf(transaction: TransactionHandle): Owner;
  /** Nothing that depends on these names is used or stored until the result is called. By default, that holds for all callers. */
  suspend(
    names: readonly string[] | WriteSet | 'all',
    why: 'doubted' | 'uncommitted',
    appliesToCaller?: () => boolean,
  ): () => void;
  /** No caller waits for another's load until the result is called. */
  stopWaiting(): () => void;
  /** The source cannot see statements at all. Tracked caches hold nothing from here on. */
  giveUp(reason: string): void;
  /** The tables and names that loads have been seen to depend on. */
  namesInUse(): ReadonlySet<string>;
  /** Logs a message once. */
  warn(message: string): void;
}
