import type { EntryId, Key } from '../keys/key.js';
import { Changes } from '../regions/changes.js';
import type { Draft } from '../regions/entry.js';
import { ANY_TAG, CLEAR, tagSubject } from '../regions/journal.js';
import type { Claim, ClaimRequest, Lease, Checkpoint } from '../regions/region.js';
import { run, type Steps } from '../steps.js';
import type { Accept, CacheCore } from './cache-core.js';

/** One place that a load is to fill. */
export interface Target {
  readonly cache: CacheCore;
  readonly key: Key;
  /** The entry's tags, or `undefined` if only the result will tell. */
  readonly tags: readonly string[] | undefined;
}

/** A load's hold on one target: a lease on its key, and a checkpoint for its tags. A store's failure is only reported. */
export class Reservation<T extends Target> {
  lease?: Lease;
  private checkpoint?: Checkpoint;

  constructor(readonly target: T) {}

  /** Takes the checkpoint. Gives text that changes with each write to the tags, and to the key if that is asked for. */
  *watch(withKey: boolean): Steps<string> {
    const { cache, key, tags } = this.target;
    const subjects: EntryId[] = tags?.map(tagSubject) ?? [ANY_TAG];
    if (withKey) subjects.push(key.id, CLEAR);
    const variant = (cache.settings.version ?? '') + key.variant;
    if (subjects.length === 0) return variant;
    this.checkpoint = yield* cache.checkpoint(subjects);
    return JSON.stringify([key.id, variant, this.checkpoint?.version]);
  }

  *claim(
    accept: Accept,
    { group, force, overdue }: Omit<ClaimRequest, 'id' | 'accept'>,
  ): Steps<Claim | undefined> {
    const { cache, key } = this.target;
    const claim = yield* cache.attempt(
      () =>
        cache.region.claim({
          id: key.id,
          group,
          force,
          overdue,
          accept: (entry) => accept(entry, key),
        }),
      key.id,
    );
    if (claim?.kind === 'granted') this.lease = claim.lease;
    return claim;
  }

  /** Ends the lease, and stores the draft if there is one. */
  *settle(draft: Draft | undefined): Steps<void> {
    const { lease, checkpoint } = this;
    if (lease === undefined) return;
    this.lease = undefined;
    const { cache } = this.target;
    const tagged = draft !== undefined && draft.tags.length > 0;
    if (draft === undefined || (tagged && checkpoint === undefined)) {
      yield* cache.attempt(() => cache.region.release(lease), lease.id);
    } else {
      yield* cache.attempt(
        () => run(cache.fill(lease, draft, tagged ? checkpoint : undefined)),
        lease.id,
      );
    }
  }

  /** Removes the entry that the load was to replace. A write ends the lease too. */
  *vacate(): Steps<void> {
    const { lease } = this;
    if (lease === undefined) return;
    this.lease = undefined;
    const { cache } = this.target;
    yield* cache.attempt(() => run(cache.write(new Changes().empty(lease.id))), lease.id);
  }
}
