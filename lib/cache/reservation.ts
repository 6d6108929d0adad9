import type { Key } from '../keys/key.js';
import { Changes } from '../regions/changes.js';
import type { Draft } from '../regions/entry.js';
import { ANY_TAG, CLEAR, subjectsOfTags } from '../regions/journal.js';
import type { Checkpoint, Claim, ClaimRequest, Lease, Visit } from '../regions/region.js';
import { after, type MaybePromise, type Steps, together, wait } from '../steps.js';
import type { Accept, CacheCore } from './cache-core.js';

/** One place that a load is to fill. */
export interface Target extends Visit {
  readonly cache: CacheCore;
  readonly key: Key;
}

/** A load's hold on one target. A store's failure is only reported. */
export class Reservation<T extends Target> {
  lease?: Lease;
  /** If only the result will tell the tags: where their evictions stood when the caller came. */
  arrival?: Checkpoint;
  /** The tags that the result has turned out to have. */
  tags?: readonly string[];

  constructor(readonly target: T) {}

  /** Text that tells this target from others with its id. */
  get variant(): string {
    return (this.target.cache.settings.version ?? '') + this.target.key.variant;
  }

  /** For a target whose lease nobody waits for: text that changes with each write to its key and known tags. */
  *watch(): Steps<string> {
    const { cache, key, tags } = this.target;
    const [written, arrival] = yield* wait(
      together([
        cache.checkpoint([key.id, CLEAR, ...subjectsOfTags(tags ?? [])]),
        ...(tags ? [] : [cache.checkpoint([ANY_TAG])]),
      ]),
    );
    this.arrival = arrival;
    return JSON.stringify([key.id, this.variant, written?.version]);
  }

  /** Whether a caller who joined at `theirs` came before any eviction of the result's tags. */
  *admits(theirs: Checkpoint | undefined): Steps<boolean> {
    const { arrival, tags } = this;
    // Nobody has watched a tag that the method has added to the known ones.
    const known = this.target.tags;
    if (known && tags && tags.length > known.length) return false;
    if (arrival?.version === theirs?.version || tags?.length === 0) return true;
    return arrival !== undefined && (yield* wait(arrival.stands(subjectsOfTags(tags))));
  }

  /** Forgets what it has seen, which a wait has made old. */
  reset(): void {
    this.arrival = this.target.seen = undefined;
  }

  claim(
    accept: Accept,
    group: string,
    force: boolean,
    overdue: string | undefined,
  ): MaybePromise<Claim | undefined> {
    const { target: visit } = this;
    const { cache, key } = visit;
    const request: ClaimRequest = {
      id: key.id,
      group,
      force,
      overdue,
      visit,
      accept: (entry) => accept(entry, key),
    };
    return after(
      cache.attempt(() => cache.region.claim(request), key.id),
      (claim) => {
        if (claim?.kind === 'granted') this.lease = claim.lease;
        if (claim?.kind !== 'hit') this.arrival ??= claim?.arrival;
        return claim;
      },
    );
  }

  /** Ends the lease, and stores the draft if there is one. */
  settle(draft: Draft | undefined): MaybePromise<unknown> {
    const { lease } = this;
    if (lease === undefined) return;
    this.lease = undefined;
    const { cache, tags } = this.target;
    // A lease that was taken for no tags does not guard those that the method has added since.
    return draft === undefined || (tags?.length === 0 && draft.tags.length > 0)
      ? cache.attempt(() => cache.region.release(lease), lease.id)
      : cache.attempt(() => cache.fill(lease, draft), lease.id);
  }

  /** Removes the entry that the load was to replace. */
  vacate(): MaybePromise<unknown> {
    const { lease } = this;
    if (lease === undefined) return;
    const { cache } = this.target;
    const removal = cache.attempt(() => cache.write(new Changes().empty(lease.id)), lease.id);
    return after(removal, () => this.settle(undefined));
  }
}
