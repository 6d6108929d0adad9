import type { PendingEntry } from '../backends/entry.js';
import { WriteBatch } from '../backends/write-batch.js';
import { isObject } from '../cache/arguments.js';
import type { CacheCore } from '../cache/cache-core.js';
import { type EntrySettings, pendingEntryOf } from '../cache/pending-entries.js';
import { type Key, requireKey } from '../keys/key.js';
import type { ReadSet } from '../tracking/read-set.js';
import { locate } from '../util/errors.js';
import { NONE } from '../util/none.js';
import { CallScope } from './call-scope.js';
import { scopeWith } from './context.js';
import type { EvictStep, Step, StoreStep } from './plan.js';

/** What is stored of a result. `suffix` is added to the variant. */
export interface Storable {
  readonly value: unknown;
  readonly suffix: string;
}

/** What is known of a put or a late eviction before the method runs. */
export interface WritePreview {
  readonly step: Step;
  /** Whether the step's condition holds, or `undefined` if only the method's end will tell. */
  readonly applies: boolean | undefined;
  /** The entries that the step names. The list is complete only if `removal.errors` is empty. */
  readonly removal: WriteCollector | undefined;
  /** For an eviction that needs the result too, the arguments as they were. */
  readonly args?: readonly unknown[];
  /** A put's tags, by cache name. */
  readonly tags?: ReadonlyMap<string, readonly string[] | undefined>;
  /** A put's `dependsOn`. */
  readonly names?: readonly string[];
}

/** Collects one phase's puts and evictions for each cache. A step that fails does not stop the others. */
export class WriteCollector {
  readonly byCache: { readonly cache: CacheCore; readonly batch: WriteBatch }[] = [];
  /** The first error of a step, if there was one. */
  errors: readonly unknown[] = NONE;
  /** Whether a `key` gave something that cannot be one, as opposed to nothing. */
  hasUnusableKey = false;
  /** The keys that `previewWrite` has found for a put: one for each cache of the step. */
  keys?: Key[];

  constructor(private readonly scope: CallScope) {}

  /** Whatever goes wrong, the old entry does not stay: neither under the key before nor under the one after. */
  put(
    step: StoreStep,
    storable: Storable | undefined,
    preview: WritePreview,
    readSet?: ReadSet,
  ): void {
    const { scope } = this;
    const applies = this.applies(step, preview);
    const wanted = applies && (!step.unless || this.guard(() => !scope.vetoes(step)));
    if (wanted === false && !(preview.applies && !applies)) return;

    const foreseen = preview.removal?.keys;
    const keys =
      (this.hasFixedKey(step) ? foreseen : undefined) ??
      this.afterwards(preview, (after) => after.keysOf(step));
    for (let index = 0; index < step.caches.length; index++) {
      const cache = step.caches[index];
      const key = keys?.[index];
      const old = foreseen?.[index];
      const moved = old !== undefined && old.id !== key?.id;
      if (moved) this.batchOf(cache).evict(old);
      if (key === undefined) continue;
      const isStored = wanted && storable && (!moved || this.resultHasKey(step, cache, key));
      const pending = isStored
        ? this.pendingEntryOf(preview, cache, key, storable, readSet)
        : undefined;
      this.batchOf(cache).put(key, pending);
    }
  }

  /** Evicts what the step named before the method ran, and what it names now. */
  evict(step: EvictStep, preview?: WritePreview): void {
    const applies = this.applies(step, preview);
    if (preview?.removal && (preview.applies ?? applies)) this.append(preview.removal);
    if (!applies) return;
    if (preview?.args) {
      const { plan, context, partitions } = this.scope;
      const before = scopeWith(context, { args: preview.args, result: context.result });
      preview = {
        step,
        applies,
        removal: new WriteCollector(new CallScope(plan, before, partitions)).remove(step),
      };
      this.append(preview.removal as WriteCollector);
    }
    const isFixed = step.allEntries || (!step.keys && !step.tags && this.hasFixedKey(step));
    if (!isFixed || preview?.removal?.errors.length !== 0)
      this.afterwards(preview, (after) => this.append(after.remove(step)));
  }

  /** Finds the entries that a step names, whatever its condition. */
  previewWrite(step: StoreStep | EvictStep): this {
    if ('allEntries' in step) return this.remove(step);
    this.keys = this.keysOf(step);
    return this;
  }

  private remove(step: EvictStep): this {
    const { scope } = this;
    const { caches, allEntries, tags, keys } = step;
    this.guard(() => {
      if (allEntries) {
        for (const cache of caches) this.batchOf(cache).clear();
      } else if (tags !== undefined) {
        for (const cache of caches) this.batchOf(cache).evictTags(scope.tags(tags, cache));
      } else if (keys !== undefined) {
        // One bad key must not save the others.
        for (const given of scope.evaluate(keys)) {
          this.guard(() => {
            const value = scope.evaluate(() => requireKey(given));
            for (const cache of caches) this.batchOf(cache).evict(scope.key(step, value, cache));
          });
        }
      } else {
        this.keysOf(step)?.forEach((key, index) => this.batchOf(caches[index]).evict(key));
      }
    });
    return this;
  }

  guard<T>(evaluate: () => T): T | undefined {
    try {
      return evaluate();
    } catch (error) {
      return this.failed(error);
    }
  }

  /** Nothing can change a key that is made of arguments which are no objects. */
  private hasFixedKey({ defaultKey }: Step): boolean {
    return defaultKey && !this.scope.context.args.some(isObject);
  }

  private applies(step: Step, preview: WritePreview | undefined): boolean | undefined {
    try {
      return this.scope.applies(step);
    } catch (error) {
      if (preview?.applies === undefined) this.failed(error);
      return preview?.applies;
    }
  }

  /** What was known in full before the method need not be there after it, as the id of a removed row is not. */
  private afterwards<T>(
    preview: WritePreview | undefined,
    evaluate: (after: WriteCollector) => T,
  ): T {
    const after = new WriteCollector(this.scope);
    const result = evaluate(after);
    if (preview?.removal?.errors.length !== 0) for (const error of after.errors) this.failed(error);
    return result;
  }

  /** The step's key, for each of its caches. */
  private keysOf(step: Step): Key[] | undefined {
    const { scope } = this;
    let isEvaluated = false;
    try {
      const value = scope.evaluate(step.key);
      isEvaluated = true;
      return step.caches.map((cache) => scope.key(step, value, cache));
    } catch (error) {
      this.hasUnusableKey ||= isEvaluated;
      return this.failed(error);
    }
  }

  private pendingEntryOf(
    { step, tags, names }: WritePreview,
    cache: CacheCore,
    key: Key,
    { value, suffix }: Storable,
    readSet: ReadSet | undefined,
  ): PendingEntry | undefined {
    const { scope } = this;
    let settings: EntrySettings;
    try {
      const settled = { tags: tags?.get(cache.name), names };
      settings = scope.entrySettings(step as StoreStep, cache, key.variant + suffix, settled);
    } catch (error) {
      return this.failed(error);
    }
    cache.declarations?.notePut(key.id, settings);
    readSet?.circumstances.parent?.addNames(settings.names ?? NONE);
    try {
      const ofEntry =
        readSet && cache.tracking.forEntry(readSet, cache, key.id, settings.names ?? NONE);
      return pendingEntryOf(cache, value, settings, ofEntry);
    } catch (error) {
      cache.monitor.error(locate(error, scope.plan.label), key.id);
      return undefined;
    }
  }

  private failed(error: unknown): undefined {
    if (this.errors.length === 0) this.errors = [error];
  }

  /**
   * A key that has changed during the call may be the method's doing, or that of a caller who has
   * reused the argument for another row. It is the method's if the result, in the argument's place, has it too.
   */
  private resultHasKey(step: StoreStep, cache: CacheCore, key: Key): boolean {
    const { plan, context, partitions } = this.scope;
    const { result } = context;
    const args = context.args.map((argument) => (isObject(argument) ? result : argument));
    const scope = new CallScope(plan, scopeWith(context, { args, result }), partitions);
    return new WriteCollector(scope).keysOf(step)?.[step.caches.indexOf(cache)].id === key.id;
  }

  private append(other: WriteCollector): void {
    for (const { cache, batch } of other.byCache) this.batchOf(cache).append(batch);
  }

  private batchOf(cache: CacheCore): WriteBatch {
    for (const each of this.byCache) if (each.cache === cache) return each.batch;
    const batch = new WriteBatch();
    this.byCache.push({ cache, batch });
    return batch;
  }
}
