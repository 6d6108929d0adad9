import type { Checkpoint } from '../backends/backend.js';
import type { CacheCore } from '../cache/cache-core.js';
import type { Destination } from '../cache/dependencies/places.js';
import type { ReadSet } from '../cache/dependencies/read-set.js';
import { NONE, plus } from '../util/lists.js';
import { after, forAll, type MaybePromise } from '../util/steps.js';
import type { Step } from './plan.js';
import type { SettledCall } from './settled-call.js';
import type { Views } from './views.js';
import type { WritePreview, Storable, WriteCollector } from './write-collector.js';

/** Makes the puts and evictions of one call. */
export class CallWriter {
  /** Whether the condition of any put may hold, so that even a hit must run the body. */
  readonly puts: boolean;
  /** In the order of the plan's caches. */
  private checkpoints?: (Checkpoint | undefined)[];

  constructor(
    private readonly settled: SettledCall,
    private readonly views: Views,
  ) {
    this.puts = settled.plan.puts.some((step) => this.previewOf(step).applies !== false);
  }

  evictEarly(): MaybePromise<void> {
    const writes = this.settled.earlyEvictions;
    if (writes === undefined) return;
    return after(this.apply(writes, 'writeAtOnce'), () => {
      if (writes.errors.length > 0) throw writes.errors[0];
    });
  }

  /** Where its puts go. */
  places(): readonly Destination[] {
    let places: readonly Destination[] = NONE;
    for (const step of this.settled.plan.puts)
      for (const cache of step.caches)
        places = plus(places, { cache, names: this.previewOf(step).names });
    return places;
  }

  /** Notes where each write log stands before the body runs, to find writes that overlap this one. */
  checkpoint(): MaybePromise<unknown> {
    const { caches } = this.settled.plan;
    const checkpoints = (this.checkpoints = new Array<Checkpoint | undefined>(caches.length));
    return forAll(caches, (cache) =>
      after(this.checkpointOf(cache), (taken) => (checkpoints[caches.indexOf(cache)] = taken)),
    );
  }

  /** Adds the puts and the late evictions to `writes`, and makes them. */
  write(
    writes: WriteCollector,
    how: 'write' | 'dropOld',
    storable?: Storable,
    reads?: ReadSet,
  ): MaybePromise<unknown> {
    const { puts, evictions } = this.settled.plan;
    if (this.puts) for (const step of puts) writes.put(step, storable, this.previewOf(step), reads);
    for (const step of evictions) writes.evict(step, this.previewOf(step));
    return this.apply(writes, how);
  }

  private checkpointOf(cache: CacheCore): MaybePromise<Checkpoint | undefined> {
    const { puts, owner } = this.settled.plan;
    const step = puts.find((put) => put.caches.includes(cache));
    if (step === undefined) return undefined;
    const { tags } = this.previewOf(step);
    return this.views
      .of(cache)
      .checkpoint(NONE, { owner, tags: tags ? tags.get(cache.name) : NONE });
  }

  private apply(
    { byCache }: WriteCollector,
    how: 'write' | 'writeAtOnce' | 'dropOld',
  ): MaybePromise<unknown> {
    const { caches, label } = this.settled.plan;
    return forAll(byCache, ({ cache, batch }) => {
      const since = this.checkpoints?.[caches.indexOf(cache)];
      return cache.attempt(() => this.views.of(cache)[how](batch, since, label), batch);
    });
  }

  private previewOf(step: Step): WritePreview {
    return this.settled.previews?.find((each) => each.step === step) as WritePreview;
  }
}
