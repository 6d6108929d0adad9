import type { CacheCore, Terms } from '../cache/cache-core.js';
import { locate } from '../errors.js';
import type { Scope } from '../expression/index.js';
import { type Key, toKey, toTags } from '../keys/key.js';
import { scopeWith } from './context.js';
import type { Evaluate, Plan, StoreStep } from './plan.js';

const NO_RESULT_YET = new Error('The method has not run yet.');
const NO_TAGS: readonly string[] = [];

/** Evaluates the options of a plan for one call. */
export class CallScope {
  // By cache name, and read at the start: a call may end in another async context.
  private readonly partitions?: Map<string, string | undefined>;
  private readonly views?: Map<string, CacheCore>;

  constructor(
    private readonly plan: Plan,
    private scope: Scope,
  ) {
    for (const cache of plan.caches) {
      const view = cache.current();
      if (view !== cache) (this.views ??= new Map()).set(cache.name, view);
      if (cache.settings.partition === undefined) continue;
      const partition = this.evaluate(() => cache.partition());
      (this.partitions ??= new Map()).set(cache.name, partition);
    }
  }

  /** The cache as this call's transaction sees it. */
  view(cache: CacheCore): CacheCore {
    return this.views?.get(cache.name) ?? cache;
  }

  setResult(result: unknown): void {
    this.scope = scopeWith(this.scope, { result });
  }

  evaluate<T>(expression: Evaluate<T>, scope = this.scope): T {
    try {
      return expression(scope);
    } catch (error) {
      throw locate(error, this.plan.label);
    }
  }

  /** Gives `undefined` if the expression reaches for the result, or fails. */
  foresee<T>(expression: Evaluate<T>): T | undefined {
    const scope = Object.defineProperty(scopeWith(this.scope, {}), 'result', {
      get: () => {
        throw NO_RESULT_YET;
      },
    });
    try {
      return expression(scope);
    } catch {
      return undefined;
    }
  }

  applies({ condition }: Pick<StoreStep, 'condition'>): boolean {
    return condition === undefined || this.evaluate(condition);
  }

  key(value: unknown, cache: CacheCore): Key {
    try {
      return toKey(value, this.partitions?.get(cache.name));
    } catch (error) {
      throw locate(error, this.plan.label);
    }
  }

  tags(expression: Evaluate, cache: CacheCore): string[] {
    return this.evaluate((scope) => toTags(expression(scope), this.partitions?.get(cache.name)));
  }

  /** The tags of an entry that is yet to be loaded, if they do not depend on the result. */
  foreseeTags({ tags }: StoreStep, cache: CacheCore): readonly string[] | undefined {
    return tags
      ? this.foresee((scope) => toTags(tags(scope), this.partitions?.get(cache.name)))
      : NO_TAGS;
  }

  /** Whether the arguments and the partition, as they are now, still give this key. */
  keepsKey(step: StoreStep, cache: CacheCore, { id, variant }: Key): boolean {
    const key = this.foresee((scope) => toKey(step.key(scope), cache.partition()));
    return key?.id === id && key.variant === variant;
  }

  vetoes({ unless }: StoreStep): boolean {
    return unless !== undefined && this.evaluate(unless);
  }

  terms({ ttl, tags }: StoreStep, cache: CacheCore, variant: string): Terms {
    return {
      variant,
      ttl: ttl && this.evaluate(ttl),
      tags: tags ? this.tags(tags, cache) : NO_TAGS,
    };
  }
}
