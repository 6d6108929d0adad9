import type { Checkpoint, Claim, ClaimRequest, Lease, LookupContext } from '../backends/backend.js';
import { local, LONGEST_DEPENDENT_LIFE } from '../backends/dependency.js';
import type { PendingEntry } from '../backends/entry.js';
import { WriteBatch } from '../backends/write-batch.js';
import { ANY_TAG, CLEAR, guardKeysOf, logKeysOfTags } from '../backends/write-log.js';
import type { Key } from '../keys/key.js';
import { after, type MaybePromise, type Steps, together, wait } from '../util/steps.js';
import type { Accept, CacheCore } from './cache-core.js';
import type { EntryReadSet } from './dependencies/entry-read-set.js';
import type { Trace, Traceable } from './dependencies/read-set.js';

/** One place that a load is to fill. */
export interface CacheTarget extends LookupContext {
  readonly cache: CacheCore;
  readonly key: Key;
  /** The names that it declares, as far as they are known. None if it has no `dependsOn`. */
  readonly names?: readonly string[];
}

/** In place of names that only the result will tell. */
export const NAMES_FOLLOW: readonly string[] = [];

/** Text that tells a target from others with its id. */
export const variantOf = ({ cache, key }: CacheTarget): string =>
  (cache.settings.version ?? '') + key.variant;

/** A load's hold on one target. A store's failure is only reported. */
export class Reservation<T extends CacheTarget> implements Traceable {
  lease?: Lease;
  /** If only the result will tell the tags: where their evictions stood when the caller came. */
  arrival?: Checkpoint;
  /** The tags that the result has turned out to have. */
  tags?: readonly string[];
  /** For how many milliseconds the result counts, whether or not it is stored. */
  life?: number;
  basis?: EntryReadSet;
  /** When its load began, in the order of this process's calls. */
  startedAt = Infinity;
  settled?: MaybePromise<unknown>;
  /** Whether its load has ended with nothing that an outer entry could rely on. */
  isAbandoned = false;
  /** Whether it has names that only a result can tell, and has had none. */
  lacksNames: boolean;
  /** Whether the expired entry must stay, to stand in. */
  keepsRecord = false;
  private endsAt = Infinity;
  private standing?: MaybePromise<boolean>;

  constructor(readonly target: T) {
    this.lacksNames = target.names === NAMES_FOLLOW;
  }

  /** For a target whose lease nobody waits for: text that changes with each write to its key and known tags. */
  *watch(): Steps<string> {
    const { cache, key, tags } = this.target;
    const [written, arrival] = yield* wait(
      together([
        cache.checkpoint([key.id, CLEAR, ...logKeysOfTags(tags ?? [])]),
        ...(tags ? [] : [cache.checkpoint([ANY_TAG])]),
      ]),
    );
    this.arrival = arrival;
    return JSON.stringify([key.id, variantOf(this.target), written?.fingerprint]);
  }

  /** Whether a caller who joined at `theirs` came before any eviction of the result's tags. */
  *admits(theirs: Checkpoint | undefined): Steps<boolean> {
    const { arrival, tags } = this;
    // Nobody has watched a tag that the method has added to the known ones.
    const known = this.target.tags;
    if (known && tags && tags.length > known.length) return false;
    if (arrival?.fingerprint === theirs?.fingerprint || tags?.length === 0) return true;
    return arrival !== undefined && (yield* wait(arrival.isUnchanged(logKeysOfTags(tags))));
  }

  /** Whether a caller who joined may have the result, for all that its load has read. */
  *admitsReads(arrivedAt: number, isFinal: boolean): Steps<boolean | 'never'> {
    const { basis, target } = this;
    if (basis === undefined) return true;
    yield* wait(basis.reads.gather());
    if (this.isPrivate() || target.cache.dependencies.isUncommitted(basis.list())) return 'never';
    if (arrivedAt < this.startedAt && !basis.reads.isInTransaction) return true;
    if (this.lacksNames) return false;
    // At the end all have joined, so one check serves them all.
    return yield* wait(isFinal ? (this.standing ??= basis.isValid()) : basis.isValid());
  }

  isPrivate(): boolean {
    return this.basis?.reads.isPrivate === true;
  }

  trace(): Trace | undefined {
    const { target, basis } = this;
    const { cache, key, prove } = target;
    const tags = this.tags ?? target.tags;
    if (
      this.isAbandoned ||
      this.lacksNames ||
      !tags ||
      basis?.reads.isUncacheable ||
      !cache.settings.enabled
    )
      return undefined;
    const endsAt = Math.min(this.endsAt, basis?.reads.endsAt ?? Infinity);
    if (prove) return { dependencies: prove(), endsAt, isProven: true };
    const own = guardKeysOf(key.id, { tags });
    const dependencies = [
      ...own.map((logKey) => local(cache.name, logKey)),
      ...(basis?.list() ?? []),
    ];
    return { dependencies, endsAt, isProven: !cache.placement && basis?.reads.isProven !== false };
  }

  /** Takes the result's life to begin now. */
  beginLife(): void {
    const { clock, settings } = this.target.cache;
    const life = this.life ?? settings.ttl;
    if (life !== Infinity) this.endsAt = clock.now() + life;
  }

  /** A record with no value, whose loss tells an outer entry of a write to this key. */
  placeholder(outerLife: number): PendingEntry | undefined {
    const { basis, target } = this;
    const ttl = Math.min(this.life ?? target.cache.settings.ttl, outerLife, LONGEST_DEPENDENT_LIFE);
    const tags = this.tags ?? target.tags;
    if (!target.cache.placement || ttl <= 0 || !tags || this.isAbandoned || this.keepsRecord)
      return undefined;
    return { packed: undefined, variant: '', tags, ttl, readSet: basis };
  }

  /** Forgets what it has seen, which a wait has made old. */
  reset(): void {
    this.arrival = this.target.seen = undefined;
  }

  /** `next` is given no claim if the store has failed. */
  claim<R>(
    { accept, group, overdue }: { accept: Accept; group: string; overdue: string | undefined },
    force: boolean,
    next: (claim: Claim | undefined) => MaybePromise<R>,
  ): MaybePromise<R> {
    const { target: caller } = this;
    const { cache, key } = caller;
    const request: ClaimRequest = {
      id: key.id,
      group,
      force,
      overdue,
      caller,
      accept: (entry) => accept(entry, key) && cache.shows(entry),
    };
    return cache.claim(request, (claim) => {
      if (claim?.kind === 'granted') this.lease = claim.lease;
      if (claim?.kind !== 'hit') this.arrival ??= claim?.arrival;
      return next(claim);
    });
  }

  /** Ends the lease, and stores the pending entry if there is one. */
  settle(pending: PendingEntry | undefined): MaybePromise<unknown> {
    const { lease } = this;
    if (lease === undefined) return;
    this.lease = undefined;
    const { cache, tags, owner } = this.target;
    // A lease that was taken for no tags does not guard those that the method has added since.
    if (pending && (tags?.length !== 0 || pending.tags.length === 0))
      return cache.tryFill(lease, pending, owner);
    return cache.attempt(
      () => cache.monitor.waiting('release', owner, lease.id, cache.backend.release(lease)),
      lease.id,
    );
  }

  /** Removes the entry that the load was to replace. */
  vacate(): MaybePromise<unknown> {
    const { lease } = this;
    if (lease === undefined) return;
    const { cache } = this.target;
    const removal = cache.attempt(() => cache.write(new WriteBatch().empty(lease.id)), lease.id);
    return after(removal, () => this.settle(undefined));
  }
}
