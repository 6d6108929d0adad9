import type { Dependency } from '../format/record.js';
import type { MaybePromise } from '../util/steps.js';

export interface Entry {
  /** The reader's own copy. */
  readonly value: unknown;
  readonly variant: string;
  readonly tags: readonly string[];
  /** Milliseconds since it was written. Memory keeps this only under `keepsAges`. */
  readonly age: number;
  /** By its backend's clock. */
  readonly writtenAt: number;
  /** Milliseconds until its `ttl` ends. */
  readonly life: number;
  readonly dependencies: readonly Dependency[];
  /** On a store: itself and its dependencies, as an outer entry must note them. */
  readonly prove?: () => Dependency[];
}

/** What a value was made from, while it is not stored yet. */
export interface PendingReadSet {
  /** As this process knows them. */
  list(): readonly Dependency[];
  /** Whether none of it has been written since the value's load began. */
  isValid(): MaybePromise<boolean>;
  /** Gives the pending entry with its `dependencies`, or nothing if it must not be stored. It never fails. */
  validate(pending: PendingEntry): MaybePromise<PendingEntry | undefined>;
}

/** An entry on its way in. */
export interface PendingEntry {
  /** What `Backend.pack` gave. A placeholder has none. */
  readonly packed: unknown;
  readonly variant: string;
  readonly tags: readonly string[];
  readonly ttl: number;
  readonly readSet?: PendingReadSet;
  readonly dependencies?: readonly Dependency[];
  /** The count of `Dependents` at which those were known to stand. */
  readonly checkedAt?: number;
}
