import type { Dependency } from '../format/dependency.js';
import type { MaybePromise } from '../util/steps.js';

/** What a read gives. */
export interface Entry {
  /** The reader's own copy. */
  readonly value: unknown;
  /** Tells apart the keys that share an id. */
  readonly variant: string;
  readonly tags: readonly string[];
  /** Milliseconds since it was written. It is 0 for a near copy, in a transaction, and in memory without `keepsAges`. */
  readonly age: number;
  /** When it was written, by its backend's clock. */
  readonly writtenAt: number;
  /** Milliseconds until its `ttl` ends. */
  readonly life: number;
  readonly dependencies: readonly Dependency[];
  /** On a store: the versions of the entry, its tags and its dependencies, which an outer entry must carry. */
  readonly observed?: () => Dependency[];
}

/** What a value that is not stored yet was made from. */
export interface PendingReadSet {
  /** The dependencies, as this process knows them. */
  list(): readonly Dependency[];
  /** Whether none of them has been written since the value's load began. */
  isValid(): MaybePromise<boolean>;
  /** Gives the entry with its `dependencies`, or nothing if it must not be stored. It never fails. */
  validate(pending: PendingEntry): MaybePromise<PendingEntry | undefined>;
}

/** An entry on its way into a backend. */
export interface PendingEntry {
  /** What `Backend.pack` gave. A placeholder has none. */
  readonly packed: unknown;
  readonly variant: string;
  readonly tags: readonly string[];
  readonly ttl: number;
  /** Before validation, an entry that can have dependencies has a read set. */
  readonly readSet?: PendingReadSet;
  /** After validation, it has these in its place. */
  readonly dependencies?: readonly Dependency[];
  /** The position of this process's dependency log at which `dependencies` were found unchanged. */
  readonly checkedAt?: number;
}
