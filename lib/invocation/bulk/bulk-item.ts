import { ABSENT } from '../../backends/backend.js';
import type { KeyedCall } from '../../cache/argument-guard.js';
import type { CacheTarget } from '../../cache/target.js';
import type { Scope } from '../../expression/index.js';
import { KeyText } from '../../keys/key-text.js';
import { CallScope, currentPartitions, type Partitions } from '../call-scope.js';
import { scopeWith } from '../context.js';
import type { Plan } from '../plan.js';

/** Text that is the same for 7, '7' and 7n, so that an id from a URL finds its row. */
export function looseText(id: unknown): string {
  return new KeyText().write(id);
}

export interface ItemTarget extends CacheTarget {
  readonly item: BulkItem;
}

/** One id of a `@CacheableEach` call. Its options see it as a call of `find(id, …rest)`. */
export class BulkItem {
  readonly loose: string;
  readonly scope: CallScope;
  readonly targets: readonly ItemTarget[];
  value: unknown = ABSENT;

  constructor(
    readonly id: unknown,
    plan: Plan,
    context: Scope,
    partitions: Partitions,
  ) {
    const [step] = plan.lookups;
    const scope = new CallScope(
      plan,
      scopeWith(context, { args: [id, ...context.args.slice(1)] }),
      partitions,
    );
    const value = scope.evaluate(step.key);
    this.scope = scope;
    this.loose = scope.evaluate(() => looseText(id));
    const names = scope.namesBeforeResult(step);
    this.targets = step.caches.map((cache) => ({
      item: this,
      cache: cache.current(),
      key: scope.key(step, value, cache),
      tags: scope.tagsBeforeResult(step, cache),
      names,
      owner: plan.owner,
    }));
  }

  /** A null is what `find(id)` stores for an id that has no row. */
  get found(): boolean {
    return this.value !== ABSENT && this.value !== null && this.value !== undefined;
  }
}

export function itemsOf(plan: Plan, scope: Scope, ids: readonly unknown[]): BulkItem[] {
  const partitions = currentPartitions(plan);
  return Array.from(ids, (id) => new BulkItem(id, plan, scope, partitions));
}

/** The arguments of a bulk call, as its guard sees them: each id once, and then the rest. */
export class BulkArguments implements KeyedCall {
  readonly args: readonly unknown[];
  readonly argumentsAreKeys: boolean;
  readonly hasFixedKeys: boolean;
  readonly isMutable: boolean;
  /** The places of the ids that have to be loaded. The keys of the others no longer matter. */
  missing: readonly number[] = [];

  constructor(
    private readonly plan: Plan,
    private readonly scope: Scope,
    private readonly items: readonly BulkItem[],
  ) {
    this.args = [items.map(({ id }) => id), ...scope.args.slice(1)];
    this.argumentsAreKeys = plan.lookups[0].defaultKey;
    this.isMutable = items.some((item) => item.scope.isMutable);
    this.hasFixedKeys = !this.isMutable && this.argumentsAreKeys;
  }

  keys(): string {
    return textOfKeys(this.missing.map((place) => this.items[place]));
  }

  keysOf(args: readonly unknown[]): string | undefined {
    const ids = this.missing.map((place) => (args[0] as unknown[])[place]);
    try {
      return textOfKeys(itemsOf(this.plan, scopeWith(this.scope, { args }), ids));
    } catch {
      return undefined;
    }
  }
}

const textOfKeys = (items: readonly BulkItem[]): string =>
  JSON.stringify(items.map(({ targets }) => targets.map(({ key }) => [key.id, key.variant])));
