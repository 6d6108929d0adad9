/*
 * A backend holds the entries of one cache, and keeps old values out of them in two ways.
 *
 * Leases (Nishtala et al., "Scaling Memcache at Facebook"): a miss claims the key, any write to the
 * key removes the claim, and a fill succeeds only while its claim stands.
 *
 * Checkpoints, for what a lease cannot cover because it is not known beforehand (a put keyed by its
 * result, a tag from the result): the writer notes the write log's position before it begins, and its
 * value is dropped if anybody else has written the key, one of its tags or a clear since.
 */
import type { Dependency } from '../format/record.js';
import type { EntryId } from '../keys/key.js';
import type { MaybePromise } from '../util/steps.js';
import type { PendingEntry, Entry } from './entry.js';
import type { WriteBatch } from './write-batch.js';

export const ABSENT = Symbol('absent');

/** The test of its type spares a hit V8's comparison of any two values. */
export const isAbsent = (value: unknown): boolean => typeof value === 'symbol' && value === ABSENT;

/**
 * `use` restarts the idle time, `inspect` leaves no trace, and `stale` takes an expired entry too.
 * `exists` leaves the value out, and so also finds an entry that this process cannot decode.
 */
export type ReadMode = 'use' | 'inspect' | 'stale' | 'exists';

export interface Checkpoint {
  /** Differs between two checkpoints if any log key that they asked about was written in between. */
  readonly fingerprint: string;
  /** Whether nobody else has written any of the log keys since. It is `false` in doubt. */
  isUnchanged(logKeys: readonly EntryId[]): MaybePromise<boolean>;
}

/** One caller's interest in one entry, from its lookup to its claim. */
export interface LookupContext {
  /** The tags that it would store the entry with, or `undefined` if only the result will tell. */
  readonly tags: readonly string[] | undefined;
  /** The method, whose results tend to have the same tags each time. */
  readonly owner: string;
  /** The group of the claim that follows at once if the lookup misses, where that is sure. */
  readonly groupOfLoad?: () => string | undefined;
  /** For the backend: what the lookup found, which the claim then need not read again. */
  seen?: unknown;
  /** Whether a near copy will not do, as when an outer entry is made of what it finds. */
  readonly skipsNear?: boolean;
  /** From the backend: as an entry's, for what the fill has stored. */
  prove?: () => Dependency[];
}

export interface Lease {
  readonly id: EntryId;
  readonly holder: string;
  /** Shared by an app's loads that replace one another after `loadWait`: any of them answers the waiters. */
  readonly flight: string;
}

export interface ClaimRequest {
  readonly id: EntryId;
  /** Only claims of one group wait for each other, and none for a load that has lost a known tag. */
  readonly group: string;
  /** Whether an entry that is already there makes the claim needless. */
  readonly accept: (entry: Entry) => boolean;
  /** Take a lease even though another load of the group is running. */
  readonly force?: boolean;
  /** A holder for whom the caller has waited long enough. */
  readonly overdue?: string;
  /** Of a load. Its lease then guards the tags too. */
  readonly caller?: LookupContext;
}

/** If the tags are not known, `arrival` is a checkpoint whose version follows every tag eviction. */
export type Claim =
  | { readonly kind: 'hit'; readonly entry: Entry }
  | { readonly kind: 'granted'; readonly lease: Lease; readonly arrival?: Checkpoint }
  | {
      readonly kind: 'busy';
      readonly lease: Lease;
      readonly arrival?: Checkpoint;
      readonly wait: number;
    };

export interface Backend {
  /** Whether every method answers at once, with no promise. */
  readonly synchronous: boolean;

  /** Captures a value as it is now. Throws if the backend cannot hold it. */
  pack(value: unknown): unknown;
  unpack(packed: unknown): unknown;

  /** The value if this process holds it and a hit needs no further work, or else `ABSENT`. */
  peek?(id: EntryId, variant: string): unknown;
  read(id: EntryId, mode: ReadMode, caller?: LookupContext): MaybePromise<Entry | undefined>;

  claim(request: ClaimRequest): MaybePromise<Claim>;
  isValid(lease: Lease): MaybePromise<boolean>;
  /** Stores the pending entry and ends the lease. With a checkpoint, the write log is checked as well. */
  fill(lease: Lease, pending: PendingEntry, since?: Checkpoint): MaybePromise<boolean>;
  release(lease: Lease): MaybePromise<void>;

  /** A put gives its `caller`, so that what it will need can be read in the same round trip. */
  checkpoint(logKeys: readonly EntryId[], caller?: LookupContext): MaybePromise<Checkpoint>;
  /**
   * Applies the changes and gives the ids that were stored. A put becomes an eviction if it is in
   * doubt, or has no checkpoint. The checkpoint learns of this write, and does not hold it against a later one.
   */
  write(batch: WriteBatch, since?: Checkpoint): MaybePromise<EntryId[]>;

  /** What this process holds in memory. */
  usage(): { entries: number; bytes: number | undefined } | undefined;
  close(): MaybePromise<void>;
}
