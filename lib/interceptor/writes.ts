import { isObject } from '../cache/arguments.js';
import type { CacheCore } from '../cache/cache-core.js';
import { draftOf } from '../cache/drafts.js';
import { EntryBasis } from '../cache/dependencies/entry-basis.js';
import type { Reads } from '../cache/dependencies/reads.js';
import { locate } from '../errors.js';
import { type Key, requireKey } from '../keys/key.js';
import { Changes } from '../regions/changes.js';
import { CallScope } from './call-scope.js';
import { scopeWith } from './context.js';
import type { EvictStep, Step, StoreStep } from './plan.js';

/** What is stored of a result. `suffix` is added to the variant. */
export interface Storable {
  readonly value: unknown;
  readonly suffix: string;
}

/** What is known of a put or a late eviction before the method runs. */
export interface Foresight {
  readonly step: Step;
  /** `undefined` if only the method's end will tell. */
  readonly applies: boolean | undefined;
  /** The entries that it names, as far as they are known. They are all if it has no errors. */
  readonly removal: Writes | undefined;
  /** For an eviction that needs the result too, the arguments as they were. */
  readonly args?: readonly unknown[];
  /** A put's tags, by cache name. */
  readonly tags?: ReadonlyMap<string, readonly string[] | undefined>;
  /** A put's `dependsOn`. */
  readonly names?: readonly string[];
}

/** Collects one phase's puts and evictions for each cache. A step that fails does not stop the others. */
export class Writes {
  readonly byCache: { readonly cache: CacheCore; readonly changes: Changes }[] = [];
  readonly errors: unknown[] = [];
  /** Whether a `key` gave something that cannot be one, as opposed to nothing. */
  hasUnusableKey = false;
  /** What `remove` has last removed by key: one for each cache of the step. */
  private keys?: Key[];

  constructor(private readonly scope: CallScope) {}

  /** Whatever goes wrong, the old entry does not stay: neither under the key before nor under the one after. */
  put(step: StoreStep, storable: Storable | undefined, foresight: Foresight, reads?: Reads): void {
    const { scope } = this;
    const applies = this.applies(step, foresight);
    const wanted = applies && this.guard(() => !scope.vetoes(step));
    if (wanted === false && !(foresight.applies && !applies)) return;

    const keys =
      (this.hasFixedKey(step) ? foresight.removal?.keys : undefined) ??
      this.afterwards(foresight, (after) => after.keysOf(step)) ??
      [];
    for (const cache of step.caches) {
      const key = keys[step.caches.indexOf(cache)] as Key | undefined;
      const foreseen = foresight.removal?.find(cache);
      const old = foreseen?.evicted[0];
      const moved = old !== undefined && old !== key?.id;
      if (moved) this.changesOf(cache).append(foreseen as Changes);
      if (key === undefined) continue;
      const settled = { tags: foresight.tags?.get(cache.name), names: foresight.names };
      const entrySettings =
        wanted &&
        storable &&
        (!moved || this.resultHasKey(step, cache, key)) &&
        this.guard(() => scope.entrySettings(step, cache, key.variant + storable.suffix, settled));
      if (entrySettings) reads?.heir?.addNames(entrySettings.names ?? []);
      try {
        this.changesOf(cache).put(
          key,
          entrySettings
            ? draftOf(
                cache,
                storable?.value,
                entrySettings,
                reads && new EntryBasis(reads, cache, key.id, entrySettings.names ?? []),
              )
            : undefined,
        );
      } catch (error) {
        this.changesOf(cache).evict(key);
        cache.monitor.error(locate(error, scope.plan.label), key.id);
      }
    }
  }

  /** Evicts what the step named before the method ran, and what it names now. */
  evict(step: EvictStep, foresight?: Foresight): void {
    const applies = this.applies(step, foresight);
    if (foresight?.removal && (foresight.applies ?? applies)) this.append(foresight.removal);
    if (!applies) return;
    if (foresight?.args) {
      const { plan, context, partitions } = this.scope;
      const before = scopeWith(context, { args: foresight.args, result: context.result });
      foresight = {
        step,
        applies,
        removal: new Writes(new CallScope(plan, before, partitions)).remove(step),
      };
      this.append(foresight.removal as Writes);
    }
    const isFixed = step.allEntries || (!step.keys && !step.tags && this.hasFixedKey(step));
    if (!isFixed || foresight?.removal?.errors.length !== 0)
      this.afterwards(foresight, (after) => this.append(after.remove(step)));
  }

  /** Removes the entries that a step names, whatever its condition. */
  remove(step: StoreStep | EvictStep): this {
    const { scope } = this;
    const { caches } = step;
    const { allEntries, tags, keys } = 'allEntries' in step ? step : ({} as Partial<EvictStep>);
    this.guard(() => {
      if (allEntries) {
        for (const cache of caches) this.changesOf(cache).clear();
      } else if (tags !== undefined) {
        for (const cache of caches) this.changesOf(cache).evictTags(scope.tags(tags, cache));
      } else if (keys !== undefined) {
        // One bad key must not save the others.
        for (const given of scope.evaluate(keys)) {
          this.guard(() => {
            const value = scope.evaluate(() => requireKey(given));
            for (const cache of caches) this.changesOf(cache).evict(scope.key(step, value, cache));
          });
        }
      } else {
        this.keys = this.keysOf(step);
        this.keys?.forEach((key, index) => this.changesOf(caches[index]).evict(key));
      }
    });
    return this;
  }

  guard<T>(evaluate: () => T): T | undefined {
    try {
      return evaluate();
    } catch (error) {
      this.errors.push(error);
      return undefined;
    }
  }

  /** Nothing can change a key that is made of arguments which are no objects. */
  private hasFixedKey({ defaultKey }: Step): boolean {
    return defaultKey && !this.scope.context.args.some(isObject);
  }

  private applies(step: Step, foresight: Foresight | undefined): boolean | undefined {
    try {
      return this.scope.applies(step);
    } catch (error) {
      if (foresight?.applies === undefined) this.errors.push(error);
      return foresight?.applies;
    }
  }

  /** What was known in full before the method need not be there after it, as the id of a removed row is not. */
  private afterwards<T>(foresight: Foresight | undefined, evaluate: (after: Writes) => T): T {
    const after = new Writes(this.scope);
    const result = evaluate(after);
    if (foresight?.removal?.errors.length !== 0) this.errors.push(...after.errors);
    return result;
  }

  /** One for each cache of the step. */
  private keysOf(step: Step): Key[] | undefined {
    const { scope } = this;
    return this.guard(() => {
      const value = scope.evaluate(step.key);
      try {
        return step.caches.map((cache) => scope.key(step, value, cache));
      } catch (error) {
        this.hasUnusableKey = true;
        throw error;
      }
    });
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
    return new Writes(scope).keysOf(step)?.[step.caches.indexOf(cache)].id === key.id;
  }

  private append(other: Writes): void {
    for (const { cache, changes } of other.byCache) this.changesOf(cache).append(changes);
  }

  private find(cache: CacheCore): Changes | undefined {
    return this.byCache.find((each) => each.cache === cache)?.changes;
  }

  private changesOf(cache: CacheCore): Changes {
    let changes = this.find(cache);
    if (changes === undefined) this.byCache.push({ cache, changes: (changes = new Changes()) });
    return changes;
  }
}
