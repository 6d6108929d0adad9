import type { CacheCore } from '../cache/cache-core.js';
import { locate } from '../errors.js';
import { requireKey } from '../keys/key.js';
import { Changes } from '../stores/changes.js';
import type { CallScope } from './call-scope.js';
import type { Evaluate, EvictStep, StoreStep } from './plan.js';

/** What is stored of a result. `suffix` is added to the variant. */
export interface Storable {
  readonly value: unknown;
  readonly suffix: string;
}

/** Collects one phase's puts and evictions for each cache. A step that fails does not stop the others. */
export class Writes {
  readonly byCache = new Map<CacheCore, Changes>();
  readonly errors: unknown[] = [];

  constructor(
    private readonly scope: CallScope,
    private readonly label: string,
  ) {}

  put(step: StoreStep, storable: Storable | undefined): void {
    const { scope } = this;
    const wanted = this.guard(() => scope.applies(step) && !scope.vetoes(step));
    if (wanted === false) return;
    this.guard(() => {
      const value = scope.evaluate(step.key);
      for (const cache of step.caches) {
        const key = scope.key(value, cache);
        // Whatever goes wrong from here on, the old entry must not stay.
        const terms =
          wanted &&
          storable &&
          this.guard(() => scope.terms(step, cache, key.variant + storable.suffix));
        try {
          this.changesOf(cache).put(key, terms && cache.draft(storable?.value, terms));
        } catch (error) {
          this.changesOf(cache).evict(key);
          cache.monitor.error(locate(error, this.label));
        }
      }
    });
  }

  evict(step: EvictStep): void {
    const { scope } = this;
    const { caches, allEntries, tags, keys, key } = step;
    this.guard(() => {
      if (!scope.applies(step)) return;
      if (allEntries) {
        for (const cache of caches) this.changesOf(cache).clear();
      } else if (tags !== undefined) {
        for (const cache of caches) this.changesOf(cache).evictTags(scope.tags(tags, cache));
      } else if (keys !== undefined) {
        // One bad key must not save the others.
        for (const value of scope.evaluate(keys)) {
          this.guard(() => this.evictKey(caches, () => requireKey(value)));
        }
      } else {
        this.evictKey(caches, key);
      }
    });
  }

  guard<T>(evaluate: () => T): T | undefined {
    try {
      return evaluate();
    } catch (error) {
      this.errors.push(error);
      return undefined;
    }
  }

  private evictKey(caches: readonly CacheCore[], key: Evaluate): void {
    const value = this.scope.evaluate(key);
    for (const cache of caches) this.changesOf(cache).evict(this.scope.key(value, cache));
  }

  private changesOf(cache: CacheCore): Changes {
    const changes = this.byCache.get(cache) ?? new Changes();
    this.byCache.set(cache, changes);
    return changes;
  }
}
