import type { Entry } from '../backends/entry.js';
import type { Accept, CacheCore } from '../cache/cache-core.js';
import { noteAbsence } from '../cache/dependencies/inner-reads.js';
import type { ReadSet } from '../cache/dependencies/read-set.js';
import { firstGroupOf } from '../cache/load.js';
import type { Scope } from '../expression/index.js';
import type { EntryId } from '../keys/key.js';
import { NONE, plus } from '../util/lists.js';
import { after, type MaybePromise, run, type Steps } from '../util/steps.js';
import type { StoreStep } from './plan.js';
import { rerun } from './rerun.js';
import type { Reload } from './runner.js';
import type { Lookup, SettledCall } from './settled-call.js';
import type { Views } from './views.js';

/** Told of a hit that is due for a reload. */
export type Refresh = (scope: Scope, step: StoreStep, cache: CacheCore, id: EntryId) => void;

export interface LookupOptions {
  readonly refresh?: Refresh;
  readonly reload?: Reload;
}

/** The lookups of one call, in order, up to the first hit. To a reload, everything is a miss. */
export class Lookups {
  misses: readonly Lookup[] = NONE;

  constructor(
    private readonly settled: SettledCall,
    private readonly views: Views,
    private readonly options: LookupOptions,
    private readonly outer: ReadSet | undefined,
  ) {}

  find<R>(accept: Accept, next: (hit: Entry | undefined) => MaybePromise<R>): MaybePromise<R> {
    const { lookups, lookupFailure } = this.settled;
    if (this.misses.length === lookups.length) {
      if (lookupFailure) throw lookupFailure.error;
      return next(undefined);
    }
    const { step, cache, key, tags, names, owner } = lookups[this.misses.length];
    // A copy, since an Observable makes a call of each subscription.
    const target: Lookup = {
      step,
      cache: this.views.of(cache),
      key,
      tags,
      names,
      owner,
      groupOfLoad:
        lookups.length === 1 && !lookupFailure ? () => firstGroupOf(owner, target) : undefined,
      seen: undefined,
      skipsNear: this.outer !== undefined,
      prove: undefined,
    };
    const found = (entry: Entry | undefined): MaybePromise<R> => {
      if (entry !== undefined) return after(this.use(entry, target, accept), next);
      this.misses = plus(this.misses, target);
      return this.find(accept, next);
    };
    return this.options.reload
      ? found(undefined)
      : target.cache.readThen(key, 'use', accept, target, found);
  }

  private use(entry: Entry, target: Lookup, accept: Accept): MaybePromise<Entry> {
    const { settled, outer } = this;
    const { step, cache, key } = target;
    if (cache.refresher.isDue(entry))
      this.options.refresh?.(
        settled.context,
        step,
        settled.lookups[this.misses.length].cache,
        key.id,
      );
    // A method that writes must not run for a check.
    if (cache.verifier && !settled.previews && !settled.earlyEvictions) {
      const { scope } = settled;
      cache.verifier.consider(
        target,
        accept,
        rerun(scope, () => scope.keepsKey(step, cache, key)),
      );
    }
    return outer === undefined ? entry : run(this.tellOuter(outer, entry, target, accept));
  }

  private *tellOuter(outer: ReadSet, entry: Entry, target: Lookup, accept: Accept): Steps<Entry> {
    outer.addEntry(target.cache, target.key.id, entry, target.owner);
    // A put to a cache before this one would change the answer.
    for (const miss of this.misses) yield* noteAbsence(outer, miss, accept);
    return entry;
  }
}
