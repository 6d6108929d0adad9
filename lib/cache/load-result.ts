/*
 * What a load has come to for one of its targets, and the three things that follow from that: what is
 * written to the cache, whether a waiter may have the result, and what an outer entry must depend on.
 */
import type { Checkpoint, Lease, Receipt } from '../backends/backend.js';
import type { PendingEntry } from '../backends/entry.js';
import { guardKeysOf, logKeysOfTags } from '../backends/write-log.js';
import { localDependency } from '../format/dependency.js';
import type { EntryId } from '../keys/key.js';
import type { EntryReadSet } from '../tracking/entry-read-set.js';
import { LONGEST_DEPENDENT_LIFE } from '../tracking/limits.js';
import type { Footprint, ReadSet } from '../tracking/read-set.js';
import { locate } from '../util/errors.js';
import { after, type MaybePromise, type Steps, wait } from '../util/steps.js';
import type { CacheCore } from './cache-core.js';
import { type EntrySettings, pendingEntryOf } from './pending-entries.js';
import { type CacheTarget, NAMES_FOLLOW } from './target.js';

/** A load's claim on one target. */
export interface Hold<T extends CacheTarget = CacheTarget> {
  readonly target: T;
  /** There is none if the store has failed, or if the load is for its own caller alone. */
  readonly lease?: Lease;
  /** If only the result will tell the tags: where the evictions of tags stood when the caller came. */
  readonly arrival?: Checkpoint;
}

/** What a load has found out about a key. It has `settings` if the method's options could be evaluated. */
export type Verdict =
  | { readonly kind: 'store'; readonly settings: EntrySettings; readonly pending: PendingEntry }
  /** The key should have no entry, so a reload removes the one that is there. */
  | { readonly kind: 'no entry'; readonly settings?: EntrySettings }
  /** No value is stored, and a reload leaves the present entry in place. */
  | { readonly kind: 'undecided' | 'failed' | 'abandoned'; readonly settings?: EntrySettings };

export const UNDECIDED: Verdict = { kind: 'undecided' };
export const NO_ENTRY: Verdict = { kind: 'no entry' };
export const FAILED: Verdict = { kind: 'failed' };
export const ABANDONED: Verdict = { kind: 'abandoned' };

export function verdictOnValue(
  cache: CacheCore,
  id: EntryId,
  value: unknown,
  settings: EntrySettings | undefined,
  owner: string,
): Verdict {
  if (settings === undefined || settings.isVetoed) return { kind: 'undecided', settings };
  try {
    const pending = pendingEntryOf(cache, value, settings);
    if (pending !== undefined) return { kind: 'store', settings, pending };
  } catch (error) {
    cache.monitor.error(locate(error, owner), id);
  }
  return { kind: 'no entry', settings };
}

export interface StoreTerms {
  readonly isReload: boolean;
  /** Whether other loads hold their leases during the same run of the method. */
  readonly isBulk: boolean;
  /** The tracked load that has asked for this one. */
  readonly outer: ReadSet | undefined;
}

/** What the key holds of this load, once the store has answered. */
export type StoredResult =
  | { readonly kind: 'value' | 'placeholder'; readonly receipt: Receipt }
  | { readonly kind: 'nothing' | 'abandoned' };

const NOTHING: StoredResult = { kind: 'nothing' };

export class LoadResult {
  /** What the entry is made from, if it can have dependencies. */
  readonly readSet: EntryReadSet | undefined;
  /** Not known if they depend on a result that there is none of. */
  private readonly tags: readonly string[] | undefined;
  private readonly lacksNames: boolean;
  /** For how many milliseconds the result counts, whether or not it is stored. */
  private readonly life: number;
  private readonly endsAt: number;

  constructor(
    private readonly hold: Hold,
    ofMethod: ReadSet | undefined,
    private readonly verdict: Verdict,
  ) {
    const { cache, key, tags, names } = hold.target;
    const { settings } = verdict;
    this.readSet =
      ofMethod && cache.tracking.forEntry(ofMethod, cache, key.id, settings?.names ?? names ?? []);
    this.tags = settings?.tags ?? tags;
    this.lacksNames = settings === undefined && names === NAMES_FOLLOW;
    this.life =
      verdict.kind === 'store' ? verdict.pending.ttl : (settings?.ttl ?? cache.settings.ttl);
    this.endsAt = cache.tracking.local.isOn ? cache.clock.now() + this.life : Infinity;
  }

  /** Ends the lease. A store's failure is only reported. */
  store(terms: StoreTerms): MaybePromise<StoredResult> {
    const gathering = this.readSet?.ofMethod.gather();
    return gathering ? after(gathering, () => this.write(terms)) : this.write(terms);
  }

  /** Whether a waiter that came at this checkpoint came before any eviction of the result's tags. */
  *hasTagsUnchangedAt(theirs: Checkpoint | undefined): Steps<boolean> {
    const { target, arrival } = this.hold;
    const tags = this.verdict.settings?.tags;
    // Nobody has watched a tag that the method has added to the known ones.
    if (target.tags && tags && tags.length > target.tags.length) return false;
    if (arrival?.fingerprint === theirs?.fingerprint || tags?.length === 0) return true;
    return arrival !== undefined && (yield* wait(arrival.isUnchanged(logKeysOfTags(tags))));
  }

  /** Whether the result may hold uncommitted data, or the calling code has uncommitted writes that the result lacks. */
  *isPrivate(): Steps<boolean> {
    const { readSet } = this;
    if (readSet === undefined) return false;
    yield* wait(readSet.ofMethod.gather());
    const { suspensions } = this.hold.target.cache.tracking;
    return readSet.ofMethod.result === 'private' || suspensions.isUncommitted(readSet.list());
  }

  /** Whether nothing that the result was made from has been written since the load began. */
  isValid(): MaybePromise<boolean> {
    return !this.lacksNames && (this.readSet?.isValid() ?? true);
  }

  footprint(stored: StoredResult): Footprint {
    const { readSet, tags } = this;
    const { cache, key, owner: callee } = this.hold.target;
    const result = readSet?.ofMethod.result ?? 'cacheable';
    if (result !== 'cacheable') return { kind: result };
    if (stored.kind === 'abandoned' || this.lacksNames || !tags || !cache.settings.enabled)
      return { kind: 'uncacheable' };
    const endsAt = Math.min(this.endsAt, readSet?.ofMethod.endsAt ?? Infinity);
    const observed = 'receipt' in stored ? stored.receipt.observed?.() : undefined;
    if (observed)
      return { kind: 'dependencies', list: observed, endsAt, isVerifiable: true, callee };
    const own = guardKeysOf(key.id, { tags }).map((logKey) => localDependency(cache.name, logKey));
    const isVerifiable = !cache.placement && readSet?.ofMethod.isVerifiable !== false;
    return {
      kind: 'dependencies',
      list: [...own, ...(readSet?.list() ?? [])],
      endsAt,
      isVerifiable,
      callee,
    };
  }

  private write({ isReload, isBulk, outer }: StoreTerms): MaybePromise<StoredResult> {
    const { verdict, readSet } = this;
    const { cache, key } = this.hold.target;
    if (verdict.kind === 'no entry' && isReload) return this.removeEntry();
    // A bulk method that calls a single one for this key has made the record there a dependency of all its rows.
    // To replace that record would void the other rows as soon as they are stored.
    if (verdict.kind === 'abandoned' || (isBulk && cache.placement && readSet?.dependsOnOwnKey()))
      return after(this.release(), () => ({ kind: 'abandoned' }));
    if (verdict.kind !== 'store') {
      const placeholder = outer?.isForStore ? this.placeholder(outer.purpose.life) : undefined;
      return placeholder ? this.fill('placeholder', placeholder) : this.release();
    }
    const filling = this.fill('value', readSet ? { ...verdict.pending, readSet } : verdict.pending);
    if (!isReload) return filling;
    return after(filling, (stored) => (stored.kind === 'value' && cache.replaced(key.id), stored));
  }

  /** A record with no value, whose loss tells an outer entry on a store of a write to this key. */
  private placeholder(outerLife: number): PendingEntry | undefined {
    const { tags, readSet, verdict } = this;
    const { placement, settings } = this.hold.target.cache;
    const ttl = Math.min(this.life, outerLife, LONGEST_DEPENDENT_LIFE);
    const keepsStaleEntry = verdict.kind === 'failed' && settings.staleIfError > 0;
    if (!placement || ttl <= 0 || !tags || keepsStaleEntry) return undefined;
    return { packed: undefined, variant: '', tags, ttl, readSet };
  }

  private fill(kind: 'value' | 'placeholder', pending: PendingEntry): MaybePromise<StoredResult> {
    const { lease, target } = this.hold;
    // A lease that was taken for no tags does not guard those that the method has added since.
    if (lease === undefined || (target.tags?.length === 0 && pending.tags.length > 0))
      return this.release();
    return after(target.cache.tryFill(lease, pending, target.owner), (receipt) =>
      receipt ? { kind, receipt } : NOTHING,
    );
  }

  private release(): MaybePromise<StoredResult> {
    const { lease, target } = this.hold;
    return lease ? after(target.cache.tryRelease(lease, target.owner), () => NOTHING) : NOTHING;
  }

  private removeEntry(): MaybePromise<StoredResult> {
    const { lease, target } = this.hold;
    return lease ? after(target.cache.tryRemove(lease.id), () => this.release()) : NOTHING;
  }
}
