/* All that tracking knows of a cache. */
import type { Placement } from '../backends/remote/server.js';
import type { EntryId, Key } from '../keys/key.js';
import type { Clock } from '../options/clock.js';
import type { Transaction } from '../transactions/transaction.js';

export interface TrackedCache {
  readonly name: string;
  readonly settings: {
    readonly ttl: number;
    readonly staleIfError: number;
    readonly track: boolean | 'rows';
    readonly transactionAware: boolean;
  };
  readonly clock: Clock;
  /** The servers that hold its entries. A cache in memory has none. */
  readonly placement: Placement | undefined;
  /** Whether this is the cache as one transaction sees it. */
  readonly isView: boolean;
  /** Whether any of its entries may have dependencies. */
  readonly hasDependents: boolean;
  noteDependents(): void;
  /** Sends the callers that wait for its loads on, each to load for itself. */
  dismissWaiters(): void;
  /** Whether the transaction is holding back a write to this log key. */
  isPending(transaction: Transaction, logKey: EntryId): boolean;
}

/** An entry that a run of a method may write. */
export interface Destination {
  readonly cache: TrackedCache;
  /** A put may not know its key before the method has run. */
  readonly key?: Key;
  /** The names of its `dependsOn`, as far as they are known, if it has that option. */
  readonly names?: readonly string[];
}
