import { isObject } from '../cache/arguments.js';
import type { CacheCore } from '../cache/cache-core.js';
import type { EntrySettings } from '../cache/pending-entries.js';
import { type CacheTarget, NAMES_FOLLOW } from '../cache/target.js';
import type { Scope } from '../expression/index.js';
import { type Key, toKey, toNames, toTags } from '../keys/key.js';
import { CachingError, locate, quote } from '../util/errors.js';
import { NONE } from '../util/none.js';
import { scopeBeforeResult, scopeWith } from './context.js';
import type { Evaluate, Plan, Step, StoreStep } from './plan.js';

/**
 * The current partition of each cache, by its name. There is no map if no cache of the plan has
 * partitions.
 */
export type Partitions = ReadonlyMap<string, string | undefined> | undefined;

export function currentPartitions({ caches, label }: Plan): Partitions {
  let partitions: Map<string, string | undefined> | undefined;
  try {
    for (const cache of caches) {
      if (cache.settings.partition) (partitions ??= new Map()).set(cache.name, cache.partition());
    }
  } catch (error) {
    throw locate(error, label);
  }
  return partitions;
}

/** Evaluates the options of a plan for one call, in the partitions that it is given. */
export class CallScope {
  constructor(
    readonly plan: Plan,
    readonly context: Scope,
    readonly partitions: Partitions,
  ) {}

  /** Whether the caller can change an argument or the partition during the call. */
  get isMutable(): boolean {
    return this.partitions !== undefined || this.context.args.some(isObject);
  }

  withResult(result: unknown): CallScope {
    return new CallScope(this.plan, scopeWith(this.context, { result }), this.partitions);
  }

  /** A scope in which reading the result throws `NO_RESULT_YET`. */
  beforeResult(): CallScope {
    return new CallScope(this.plan, scopeBeforeResult(this.context), this.partitions);
  }

  evaluate<T>(expression: Evaluate<T>): T {
    try {
      return expression(this.context);
    } catch (error) {
      throw locate(error, this.plan.label);
    }
  }

  applies({ condition }: Step): boolean {
    return condition === undefined || this.evaluate(condition);
  }

  key(step: Step, value: unknown, cache: CacheCore): Key {
    try {
      return toKey(value, this.partitions?.get(cache.name));
    } catch (error) {
      throw step.defaultKey
        ? blameParameter(error, this.plan, this.context.args)
        : locate(error, this.plan.label);
    }
  }

  tags(expression: Evaluate, cache: CacheCore): string[] {
    return this.evaluate((scope) => toTags(expression(scope), this.partitions?.get(cache.name)));
  }

  /** The tags of an entry that is yet to be loaded, if they do not depend on the result. */
  tagsBeforeResult({ tags }: StoreStep, cache: CacheCore): readonly string[] | undefined {
    try {
      return tags ? this.beforeResult().tags(tags, cache) : NONE;
    } catch {
      return undefined;
    }
  }

  /**
   * The `dependsOn` names of an entry that is yet to be loaded, or `NAMES_FOLLOW` if they depend on the
   * result.
   */
  namesBeforeResult({ dependsOn }: StoreStep): readonly string[] | undefined {
    try {
      return dependsOn && toNames(dependsOn(scopeBeforeResult(this.context)));
    } catch {
      return NAMES_FOLLOW;
    }
  }

  /** Whether the arguments and the partition, as they are now, still give this key. */
  keepsKey(step: StoreStep, cache: CacheCore, { id, variant }: Key): boolean {
    try {
      const key = toKey(step.key(this.context), cache.partition());
      return key.id === id && key.variant === variant;
    } catch {
      return false;
    }
  }

  vetoes({ unless }: StoreStep): boolean {
    return unless !== undefined && this.evaluate(unless);
  }

  /** An entry has the tags and names that were `settled` at the call, and any that the method has added. */
  entrySettings(
    step: StoreStep,
    cache: CacheCore,
    variant: string,
    settled: Pick<CacheTarget, 'tags' | 'names'>,
  ): EntrySettings {
    const ttl = step.ttl && this.evaluate(step.ttl);
    const names = this.namesOf(step, settled.names);
    if (step.tags === undefined) return { variant, ttl, tags: NONE, names };
    if (settled.tags === undefined)
      return { variant, ttl, tags: this.tags(step.tags, cache), names };
    const tags = new Set([...settled.tags, ...(this.tagsBeforeResult(step, cache) ?? [])]);
    return { variant, ttl, tags: [...tags], names };
  }

  private namesOf(step: StoreStep, settled = NAMES_FOLLOW): readonly string[] | undefined {
    const { dependsOn } = step;
    if (dependsOn === undefined) return undefined;
    if (settled === NAMES_FOLLOW) return this.evaluate((scope) => toNames(dependsOn(scope)));
    return [...settled, ...(this.namesBeforeResult(step) ?? [])];
  }
}

/** Locates the error of a default key at the parameter that cannot be one. */
export function blameParameter(error: unknown, plan: Plan, args: readonly unknown[]): unknown {
  const index = args.slice(0, plan.arity).findIndex((argument) => {
    try {
      return !toKey(argument, undefined);
    } catch {
      return true;
    }
  });
  if (index < 0 || !(error instanceof CachingError)) return locate(error, plan.label);
  const name = plan.parameters?.[index];
  return locate(error, `${plan.label}: parameter ${name ? quote(name) : `#p${index}`}`);
}
