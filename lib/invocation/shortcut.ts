import { ABSENT } from '../backends/backend.js';
import type { CacheCore } from '../cache/cache-core.js';
import type { MethodDiagnosis } from '../cache/diagnosis/method-diagnosis.js';
import { isPlainKey, toKey } from '../keys/key.js';
import { locate } from '../util/errors.js';
import { scopeOf } from './context.js';
import type { Evaluate, Plan } from './plan.js';

/** The one way past `Call`: a hit in memory, for a method that does nothing but look one cache up. */
export class Shortcut {
  private readonly cache: CacheCore;
  private readonly diagnosis: MethodDiagnosis;
  private readonly partitioned: boolean;
  /** Evaluates the key, unless that is the first argument. */
  private readonly evaluate: Evaluate | undefined;

  private constructor(private readonly plan: Plan) {
    const [{ key, defaultKey }] = plan.lookups;
    [this.cache] = plan.caches;
    this.diagnosis = this.cache.monitor.diagnosis.of(plan.label);
    this.partitioned = this.cache.settings.partition !== undefined;
    this.evaluate = defaultKey && plan.arity === 1 ? undefined : key;
  }

  static of(plan: Plan): Shortcut | undefined {
    const { lookups, puts, evictions, evictionsBefore, caches } = plan;
    const alone =
      lookups.length === 1 && puts.length + evictions.length + evictionsBefore.length === 0;
    const simple = alone && caches.length === 1 && lookups[0].condition === undefined;
    // A near copy may lack a tag or a name that the method declares, which only a lookup finds out.
    const declares = simple && caches[0].placement && (lookups[0].tags ?? lookups[0].dependsOn);
    return simple && !declares && caches[0].backend.peek ? new Shortcut(plan) : undefined;
  }

  key(target: unknown, args: unknown[], request: unknown): unknown {
    if (this.evaluate === undefined) return args[0];
    try {
      return this.evaluate(scopeOf(this.plan, target, args, request));
    } catch (error) {
      throw locate(error, this.plan.label);
    }
  }

  /** The value, or `ABSENT`. */
  peek(key: unknown): unknown {
    const value =
      !this.partitioned && isPlainKey(key)
        ? this.cache.current().peek(key, '')
        : this.peekComposite(key);
    if (value !== ABSENT) this.diagnosis.hits++;
    return value;
  }

  private peekComposite(key: unknown): unknown {
    try {
      const { id, variant } = toKey(key, this.cache.partition());
      // This makes V8 join the pieces of the text, which is faster than what a Map does with them.
      if (typeof id === 'string') id.charCodeAt(0);
      return this.cache.current().peek(id, variant);
    } catch {
      // The call that follows fails in the same way, and says where.
      return ABSENT;
    }
  }
}
