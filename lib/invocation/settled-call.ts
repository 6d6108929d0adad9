/*
 * What a call's keys, tags and partitions are is settled here, at the call, once. Later the method
 * may have cleared an id, and the caller may have reused its arguments or moved on to another tenant.
 */
import { copyArguments, isObject, isOverwritten, restoreArguments } from '../cache/arguments.js';
import type { CacheTarget } from '../cache/reservation.js';
import type { Scope } from '../expression/index.js';
import { NONE, plus } from '../util/lists.js';
import { CallScope, currentPartitions } from './call-scope.js';
import { scopeWith } from './context.js';
import type { Plan, StoreStep } from './plan.js';
import { type WritePreview, WriteCollector } from './write-collector.js';
import { previewWrite } from './write-preview.js';

export interface Lookup extends CacheTarget {
  readonly step: StoreStep;
}

export class SettledCall {
  readonly scope: CallScope;
  readonly lookups: readonly Lookup[] = NONE;
  /** Of the lookup after the last of `lookups`. It fails the call unless one of those hits. */
  lookupFailure?: { error: unknown };
  readonly earlyEvictions?: WriteCollector;
  /** For each put and late eviction. */
  readonly previews?: readonly WritePreview[];
  private copies?: unknown[];
  private args?: readonly unknown[];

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
    if (plan.puts.length + plan.evictions.length > 0) {
      this.previews = NONE;
      for (const step of plan.puts) this.previews = plus(this.previews, previewWrite(scope, step));
      for (const step of plan.evictions)
        this.previews = plus(this.previews, previewWrite(scope, step));
    }
    try {
      for (const step of plan.lookups) {
        if (!scope.applies(step)) continue;
        const value = firstKey ? firstKey.value : scope.evaluate(step.key);
        const names = scope.namesBeforeResult(step);
        for (const cache of step.caches) {
          const key = scope.key(step, value, cache);
          const tags = scope.tagsBeforeResult(step, cache);
          this.lookups = plus(this.lookups, { step, cache, key, tags, names, owner: plan.owner });
        }
      }
    } catch (error) {
      this.lookupFailure = { error };
    }
  }

  get hasObjects(): boolean {
    return this.context.args.some(isObject);
  }

  /** Call it before the caller resumes, if the body has not started by then. */
  saveArguments(): void {
    const { plan, context } = this;
    if (this.copies !== undefined || !this.hasObjects) return;
    const copies = copyArguments(
      context.args,
      plan.lookups.some(({ defaultKey }) => defaultKey),
    );
    this.copies = copies;
    if (this.previews === undefined && this.earlyEvictions === undefined) return;
    // A write must not save the next call's data. What is overwritten before the caller has awaited
    // anything is such data, whether or not the key shows it.
    Promise.resolve()
      .then(() => {
        const { args } = context;
        this.args = args.map((now, index) =>
          isOverwritten(now, copies[index]) ? copies[index] : now,
        );
      })
      .catch(() => undefined);
  }

  /** Arguments with which a body that starts late gives what the keys promise, if there are any. */
  argumentsAsCalled(): readonly unknown[] | undefined {
    const { plan, context, scope } = this;
    const isFixed =
      !this.hasObjects && !scope.partitions && plan.lookups.every(({ defaultKey }) => defaultKey);
    if (isFixed) return context.args;
    return restoreArguments(this.args ?? context.args, this.copies, this.keys(), (args) =>
      this.keysOf(args),
    );
  }

  /** The keys that a call with these arguments would have here and now, as text. */
  keysOf(args: readonly unknown[]): string | undefined {
    try {
      return new SettledCall(this.plan, scopeWith(this.context, { args })).keys();
    } catch {
      return undefined;
    }
  }

  private keys(): string {
    return JSON.stringify([
      [...(this.scope.partitions ?? [])],
      this.lookups.map(({ key }) => [key.id, key.variant]),
      this.previews?.map(
        ({ removal }) =>
          removal?.keys?.map(({ id }) => id) ?? removal?.byCache.map(({ batch }) => batch.evicted),
      ),
    ]);
  }
}
