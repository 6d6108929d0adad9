/* `Cache.getOrLoad`: a read-through whose method is the caller's function. */
import type { Key } from '../keys/key.js';
import { quote } from '../util/errors.js';
import { after, type MaybePromise, run, type Steps, wait } from '../util/steps.js';
import { ArgumentGuard, type KeyedCall } from './argument-guard.js';
import { type CacheCore, isSingle } from './cache-core.js';
import { withSoftTimeout } from './freshness/soft-timeout.js';
import type { EntrySettings } from './pending-entries.js';
import { type Loader, ReadThrough, type Reload } from './read-through.js';
import type { Turn } from './single-flight.js';
import type { CacheTarget, Miss } from './target.js';

const OWNER = 'getOrLoad';

export function getOrLoad(
  cache: CacheCore,
  key: Key,
  load: () => unknown,
  settings: EntrySettings,
): MaybePromise<unknown> {
  return new DirectRead(cache, key, load, settings).read();
}

class DirectRead implements Loader<CacheTarget>, KeyedCall {
  readonly label: string;
  readonly owner = OWNER;
  readonly guard = new ArgumentGuard(this);
  /** The function takes no arguments, but what it reads may depend on the partition. */
  readonly args = [];
  readonly argumentsAreKeys = false;
  readonly hasFixedKeys: boolean;
  readonly isMutable: boolean;
  private readonly partition: string;

  constructor(
    private readonly cache: CacheCore,
    private readonly key: Key,
    private readonly load: () => unknown,
    private readonly settings: EntrySettings,
  ) {
    this.label = `${OWNER} of ${quote(cache.name)}`;
    this.hasFixedKeys = cache.settings.partition === undefined;
    this.isMutable = !this.hasFixedKeys;
    this.partition = this.keysOf();
  }

  read(reload?: Reload): MaybePromise<unknown> {
    const { cache, key, label, settings } = this;
    const outer = reload ? undefined : cache.tracking.current();
    if (outer && !cache.settings.enabled) cache.tracking.noteDisabledCall(outer, label);
    const target = {
      cache: cache.current(),
      key,
      tags: settings.tags,
      names: settings.names,
      owner: label,
    };
    const readThrough = new ReadThrough(this, { accept: isSingle, ifBusy: 'wait', outer, reload });
    const reading = after(readThrough.lookUp([target]), ({ hit, misses }) =>
      hit ? hit.value : run(this.loadOrShare(readThrough, misses)),
    );
    if (!(reading instanceof Promise)) return reading;
    this.guard.save();
    return withSoftTimeout([cache], reading, function* () {
      return (yield* readThrough.staleIfSlow([[{ target }]]))?.[0];
    });
  }

  keys(): string {
    return this.partition;
  }

  keysOf(): string {
    try {
      return JSON.stringify([this.cache.partition()]);
    } catch {
      // The user's function may throw outside a request, where `inPartition` takes its place.
      return '';
    }
  }

  keepsKey(): boolean {
    return this.keysOf() === this.partition;
  }

  async rerun(): Promise<unknown> {
    return await this.load.call(undefined);
  }

  async reload(_targets: unknown, reload: Reload): Promise<void> {
    await new DirectRead(this.cache, this.key, this.load, this.settings).read(reload);
  }

  private *loadOrShare(
    readThrough: ReadThrough<CacheTarget>,
    misses: readonly Miss[],
  ): Steps<unknown> {
    const turn = yield* wait(readThrough.begin(misses));
    if (turn.kind === 'value') return turn.take();
    if (turn.kind === 'error')
      return (yield* readThrough.recover([misses], turn.error, false))[0].value;
    // Only Observables feed, and loads are shared within one owner.
    const { load } = turn as Extract<Turn<CacheTarget>, { kind: 'lead' }>;
    let value: unknown;
    try {
      value = yield this.guard.run(() =>
        load.run(() => Promise.resolve(this.load.call(undefined))),
      );
    } catch (error) {
      yield* wait(load.fail(error));
      return (yield* readThrough.recover([misses], error, true))[0].value;
    }
    yield* wait(load.finish(value, () => this.settings));
    return value;
  }
}
