import type { Checkpoint } from '../backends/backend.js';
import type { CacheCore } from '../cache/cache-core.js';
import type { ReadSet } from '../tracking/read-set.js';
import type { Destination } from '../tracking/tracked-cache.js';
import { NONE } from '../util/none.js';
import { after, forAll, type MaybePromise } from '../util/steps.js';
import type { Step } from './plan.js';
import type { SettledCall } from './settled-call.js';
import type { Storable, WriteCollector, WritePreview } from './write-collector.js';

/** Makes the puts and evictions of one call. */
export class CallWriter {
  /** Whether the condition of any put may hold, so that even a hit must run the body. */
  readonly puts: boolean;
  /** Where each write log stood before the body ran, in the order of the plan's caches. */
  private checkpoints?: (Checkpoint | undefined)[];

  constructor(
    private readonly settled: SettledCall,
    /** The plan's caches, as the call's transaction sees them. */
    private readonly views: readonly CacheCore[],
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

  /** Where the puts go. */
  destinations(): Destination[] {
    const destinations: Destination[] = [];
    for (const step of this.settled.plan.puts)
      for (const cache of step.caches)
        destinations.push({ cache, names: this.previewOf(step).names });
    return destinations;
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
    readSet?: ReadSet,
  ): MaybePromise<unknown> {
    const { puts, evictions } = this.settled.plan;
    if (this.puts)
      for (const step of puts) writes.put(step, storable, this.previewOf(step), readSet);
    for (const step of evictions) writes.evict(step, this.previewOf(step));
    return this.apply(writes, how);
  }

  private checkpointOf(cache: CacheCore): MaybePromise<Checkpoint | undefined> {
    const { puts, owner } = this.settled.plan;
    const step = puts.find((put) => put.caches.includes(cache));
    if (step === undefined) return undefined;
    const { tags } = this.previewOf(step);
    return this.viewOf(cache).checkpoint(NONE, { owner, tags: tags ? tags.get(cache.name) : NONE });
  }

  private apply(
    { byCache }: WriteCollector,
    how: 'write' | 'writeAtOnce' | 'dropOld',
  ): MaybePromise<unknown> {
    const { caches, label } = this.settled.plan;
    return forAll(byCache, ({ cache, batch }) => {
      const since = this.checkpoints?.[caches.indexOf(cache)];
      return cache.attempt(() => this.viewOf(cache)[how](batch, since, label), batch);
    });
  }

  private viewOf(cache: CacheCore): CacheCore {
    return this.views[this.settled.plan.caches.indexOf(cache)];
  }

  private previewOf(step: Step): WritePreview {
    return this.settled.previews?.find((each) => each.step === step) as WritePreview;
  }
}
