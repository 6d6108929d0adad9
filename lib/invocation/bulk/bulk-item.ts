import { ABSENT } from '../../backends/backend.js';
import type { CacheTarget } from '../../cache/reservation.js';
import type { Scope } from '../../expression/index.js';
import { KeyText } from '../../keys/key-text.js';
import { CallScope, type Partitions } from '../call-scope.js';
import { scopeWith } from '../context.js';
import type { Plan } from '../plan.js';

/** Text that is the same for 7, '7' and 7n, so that an id from a URL finds its row. */
export function looseText(id: unknown): string {
  return new KeyText().write(id);
}

/** One id of a `@CacheableEach` call. Its options see it as a call of `find(id, …rest)`. */
export class BulkItem {
  readonly loose: string;
  readonly scope: CallScope;
  readonly targets: CacheTarget[];
  value: unknown = ABSENT;

  constructor(
    readonly id: unknown,
    private readonly plan: Plan,
    context: Scope,
    partitions: Partitions,
    skipsNear: boolean,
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
    this.targets = step.caches.map((named) => ({
      cache: named.current(),
      key: scope.key(step, value, named),
      tags: scope.tagsBeforeResult(step, named),
      names,
      owner: plan.owner,
      skipsNear,
    }));
  }

  /** A null is what `find(id)` stores for an id that has no row. */
  get found(): boolean {
    return this.value !== ABSENT && this.value !== null && this.value !== undefined;
  }

  keepsKey({ cache, key }: CacheTarget): boolean {
    return this.scope.keepsKey(this.plan.lookups[0], cache, key);
  }
}
