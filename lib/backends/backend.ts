/*
 * A backend holds the entries of one cache, and keeps G1: a call that starts after a write has returned
 * cannot get what that write replaced. This is why G1 holds, on every backend.
 *
 * What is stored already. A put or an eviction replaces or deletes its key before it returns. A tag
 * eviction or a clear removes its entries in memory. On a store it deletes a version key: each entry has
 * the versions that its tags and its cache had, and is a miss unless they still have them
 * (remote/version-keys.ts).
 *
 * What is being loaded. The danger is a load that reads the old data, and stores it after the write.
 *
 * - A lease guards the key (Nishtala et al., "Scaling Memcache at Facebook"). A miss claims the key before
 *   its method runs. Any write to the key, and any clear, ends the lease, and a fill succeeds only while
 *   its lease is valid (leases.ts).
 * - A checkpoint guards what is not known beforehand, such as a put that is keyed by its result, or a tag
 *   of the result. The writer notes the position of the cache's write log before its method runs. Its value
 *   is dropped if anybody else has written the key, one of its tags or a clear since (write-log.ts).
 *
 * Who waits for a load. A caller joins a load through its lease, and after a write to the key there is none
 * to join. Loads whose known tags were evicted in between are in different groups. For tags that only the
 * result tells, the waiter compares its own checkpoint with the leader's (cache/load-result.ts).
 *
 * A write that a store has missed is replayed before anything else is read there (remote/outage-backend.ts).
 */
import type { EntryId } from '../keys/key.js';
import type { MaybePromise } from '../util/steps.js';
import type { Entry, PendingEntry } from './entry.js';
import type { WriteBatch } from './write-batch.js';

export const ABSENT = Symbol('absent');

/**
 * `use` restarts the idle time, `inspect` leaves no trace, and `stale` takes an expired entry too.
 * `exists` leaves the value out, and so also finds an entry that this process cannot decode.
 */
export type ReadMode = 'use' | 'inspect' | 'stale' | 'exists';

/** A position in a cache's write log. */
export interface Checkpoint {
  /** Differs between two checkpoints if any log key that they asked about was written in between. */
  readonly fingerprint: string;
  /** Whether nobody else has written any of the log keys since. In doubt, it is `false`. */
  isUnchanged(logKeys: readonly EntryId[]): MaybePromise<boolean>;
}

/** What a backend is told of the caller of a lookup, a claim or a put, so that it can read ahead. */
export interface LookupContext {
  /** The tags that the caller would store the entry with, or `undefined` if only the result will tell. */
  readonly tags: readonly string[] | undefined;
  /** The method, whose results tend to have the same tags and names each time. */
  readonly owner: string;
  /** The group of the claim that follows at once if the lookup misses, where that is sure. */
  readonly groupOfClaim?: () => string | undefined;
  /** Whether a near copy will not do, as when an outer entry is made of what is found. */
  readonly skipsNear?: boolean;
}

/** What a read has found. A backend adds what it has seen, which a claim that is given this result need not read again. */
export interface LookupResult {
  readonly entry?: Entry;
}

export const NOT_FOUND: LookupResult = {};

export interface Lease {
  readonly id: EntryId;
  /** Names this lease, among those of all processes. */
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
  /** Given for a load, whose lease then guards its tags too. */
  readonly caller?: LookupContext;
  /** What this backend's `read` of the key has just returned. */
  readonly lookup?: LookupResult;
}

interface LeaseClaim {
  readonly lease: Lease;
  /** If the caller's tags are not known: a checkpoint whose fingerprint follows every tag eviction. */
  readonly arrival?: Checkpoint;
}

/** Another load has the lease. */
export interface BusyClaim extends LeaseClaim {
  readonly kind: 'busy';
  /** For how many milliseconds that load is worth waiting for. */
  readonly wait: number;
  /** Whether this app has taken the lease. */
  readonly isOwn: boolean;
  /** Whether the lease is older than an interruption of the store, which may have brought it back from a snapshot. */
  readonly mayBeDead?: boolean;
}

export type Claim =
  | { readonly kind: 'hit'; readonly entry: Entry }
  | (LeaseClaim & { readonly kind: 'granted' })
  | BusyClaim;

/** Says that a fill has stored its entry. */
export type Receipt = Pick<Entry, 'observed'>;

export const STORED: Receipt = {};

export interface Backend {
  /** Whether every method answers at once, with no promise. */
  readonly synchronous: boolean;

  /** Captures a value as it is now. Throws if the backend cannot hold it. */
  pack(value: unknown): unknown;
  unpack(packed: unknown): unknown;

  /** The value if this process holds it and a hit needs no further work, or else `ABSENT`. */
  peek?(id: EntryId, variant: string): unknown;
  read(id: EntryId, mode: ReadMode, caller?: LookupContext): MaybePromise<LookupResult>;

  claim(request: ClaimRequest): MaybePromise<Claim>;
  isValid(lease: Lease): MaybePromise<boolean>;
  /** Ends the lease, and stores the entry if the lease was valid. With a checkpoint, the write log is checked as well. */
  fill(lease: Lease, pending: PendingEntry, since?: Checkpoint): MaybePromise<Receipt | undefined>;
  release(lease: Lease): MaybePromise<void>;

  /** A put gives its `caller`, so that what it will need can be read in the same round trip. */
  checkpoint(logKeys: readonly EntryId[], caller?: LookupContext): MaybePromise<Checkpoint>;
  /**
   * Applies the batch, and gives the ids that were stored. A put becomes an eviction if it is in doubt, or
   * has no checkpoint. The checkpoint learns of this write, and does not hold it against a later one.
   */
  write(batch: WriteBatch, since?: Checkpoint): MaybePromise<EntryId[]>;

  /** What this process holds in memory. */
  usage(): { entries: number; bytes: number | undefined } | undefined;
  close(): MaybePromise<void>;
}
