/*
 * What a call's keys, tags and partitions are is settled here, at the call, once. Later the method may
 * have cleared an id, and the caller may have reused its arguments or moved on to another tenant.
 */
import { ArgumentGuard, type KeyedCall } from '../cache/argument-guard.js';
import type { CacheTarget } from '../cache/target.js';
import type { Scope } from '../expression/index.js';
import { CallScope, currentPartitions } from './call-scope.js';
import { scopeWith } from './context.js';
import type { Plan, StoreStep } from './plan.js';
import { WriteCollector, type WritePreview } from './write-collector.js';
import { previewWrite } from './write-preview.js';

/** A target of one of a method's `@Cacheable` decorators. */
export interface StepTarget extends CacheTarget {
  readonly step: StoreStep;
}

export class SettledCall implements KeyedCall {
  readonly scope: CallScope;
  /** In the order in which they are looked up. Their caches are as seen from outside any transaction. */
  readonly targets: StepTarget[] = [];
  /** The error of the lookup after the last target. It fails the call unless one of the targets hits. */
  readonly lookupFailure?: { error: unknown };
  readonly earlyEvictions?: WriteCollector;
  /** One for each put and late eviction. */
  readonly previews?: readonly WritePreview[];
  readonly guard = new ArgumentGuard(this);

  /**
   * Throws whatever would fail a write and can be known now, so that the method does not run.
   * `firstKey` is the key of the only lookup, if that has been evaluated already.
   */
  constructor(
    readonly plan: Plan,
    readonly context: Scope,
    firstKey?: { value: unknown },
  ) {
    const scope = (this.scope = new CallScope(plan, context, currentPartitions(plan)));
    if (plan.evictionsBefore.length > 0) {
      this.earlyEvictions = new WriteCollector(scope);
      for (const step of plan.evictionsBefore) this.earlyEvictions.evict(step);
    }
    if (plan.puts.length + plan.evictions.length > 0)
      this.previews = [...plan.puts, ...plan.evictions].map((step) => previewWrite(scope, step));
    try {
      for (const step of plan.lookups) {
        if (!scope.applies(step)) continue;
        const value = firstKey ? firstKey.value : scope.evaluate(step.key);
        const names = scope.namesBeforeResult(step);
        for (const cache of step.caches) {
          const key = scope.key(step, value, cache);
          const tags = scope.tagsBeforeResult(step, cache);
          this.targets.push({ step, cache, key, tags, names, owner: plan.owner });
        }
      }
    } catch (error) {
      this.lookupFailure = { error };
    }
  }

  get args(): readonly unknown[] {
    return this.context.args;
  }

  /** Whether the method puts or evicts. */
  get isWrite(): boolean {
    return this.previews !== undefined || this.earlyEvictions !== undefined;
  }

  get hasFixedKeys(): boolean {
    return !this.isMutable && this.plan.lookups.every(({ defaultKey }) => defaultKey);
  }

  get isMutable(): boolean {
    return this.scope.isMutable;
  }

  get argumentsAreKeys(): boolean {
    return this.plan.lookups.some(({ defaultKey }) => defaultKey);
  }

  keys(): string {
    return JSON.stringify([
      [...(this.scope.partitions ?? [])],
      this.targets.map(({ key }) => [key.id, key.variant]),
      this.previews?.map(
        ({ removal }) =>
          removal?.keys?.map(({ id }) => id) ?? removal?.byCache.map(({ batch }) => batch.evicted),
      ),
    ]);
  }

  keysOf(args: readonly unknown[]): string | undefined {
    try {
      return new SettledCall(this.plan, scopeWith(this.context, { args })).keys();
    } catch {
      return undefined;
    }
  }
}
