import type { Accept, CacheCore } from '../cache/cache-core.js';
import type { Outcome } from '../cache/flights.js';
import { Load, type Target, type Turn } from '../cache/load.js';
import { all, run, type Steps } from '../stores/steps.js';
import type { Scope } from '../expression/index.js';
import type { Key } from '../keys/key.js';
import type { Mark } from '../stores/region.js';
import { CallScope } from './call-scope.js';
import { CacheStatus, type Request, setCacheStatus } from './http.js';
import type { Plan, StoreStep } from './plan.js';
import { type Storable, Writes } from './writes.js';

interface Miss extends Target {
  readonly step: StoreStep;
  tags: Target['tags'];
}

/** What the kind of a method's result allows. */
export interface Manner {
  /** Whether the caller can wait for another caller's load. */
  readonly patient: boolean;
  readonly accept: Accept;
}

const LEAD: Turn = { kind: 'lead' };

/**
 * One call of a decorated method, in Spring's order, for every kind of result:
 *
 * 1. `begin`: early evictions, then lookups, then leases. It says whether the body must run.
 * 2. The caller runs the body, or takes the hit.
 * 3. `complete`: fills, then puts, then the other evictions. Or `fail`, which writes nothing.
 */
export class Call {
  private readonly scope: CallScope;
  private load?: Load<Miss>;
  private marks?: Map<CacheCore, Mark | undefined>;
  private skipsPuts = false;

  constructor(
    private readonly plan: Plan,
    private readonly context: Scope,
  ) {
    this.scope = new CallScope(plan, context);
  }

  /** Whether it has puts or late evictions. */
  get writes(): boolean {
    return this.plan.puts.length + this.plan.evictions.length > 0;
  }

  /** Whether its result may be stored. */
  get stores(): boolean {
    return this.load !== undefined || this.plan.puts.length > 0;
  }

  /** `firstKey` is the key of the first lookup, if that has been evaluated already. */
  *begin({ patient, accept }: Manner, firstKey?: { value: unknown }): Steps<Turn> {
    const { plan, scope } = this;
    if (plan.evictionsBefore.length > 0) yield* this.evictEarly();

    const misses: Miss[] = [];
    let hit: Turn | undefined;
    lookups: for (const step of plan.lookups) {
      if (!scope.applies(step)) continue;
      const value = firstKey ? firstKey.value : scope.evaluate(step.key);
      for (const named of step.caches) {
        const cache = scope.view(named);
        const key: Key = scope.key(value, cache);
        const entry = yield* cache.lookup(key, accept);
        if (entry !== undefined) {
          hit = { kind: 'value', take: () => entry.value, variant: entry.variant };
          break lookups;
        }
        misses.push({ step, cache, key, tags: undefined });
      }
    }

    const mustRun = plan.puts.some(
      ({ condition }) => !condition || scope.foresee(condition) !== false,
    );
    if (plan.lookups.length > 0)
      this.tell(hit !== undefined && !mustRun, hit === undefined && misses.length > 0);
    let turn = hit ?? LEAD;
    if (hit === undefined && misses.length > 0) {
      for (const miss of misses) miss.tags = scope.foreseeTags(miss.step, miss.cache);
      const load = new Load(misses, plan.owner, accept);
      turn = yield* load.begin(patient && !mustRun);
      if (turn.kind === 'lead') this.load = load;
    }
    this.skipsPuts = !mustRun;
    if (!mustRun) return turn;
    yield* this.markPuts();
    return LEAD;
  }

  /** An error of an expression is thrown once every other operation is done. */
  *complete(result: unknown, storable: Storable | undefined): Steps<void> {
    const { load, scope } = this;
    if (load === undefined && !this.writes) return;
    scope.setResult(result);
    const writes = new Writes(scope, this.plan.label);
    if (load !== undefined && storable !== undefined) {
      const { value, suffix } = storable;
      yield* load.finish(
        value,
        ({ step, cache, key }) =>
          writes.guard(() =>
            scope.vetoes(step) ? undefined : scope.terms(step, cache, key.variant + suffix),
          ),
        suffix,
      );
    }
    yield* this.apply(this.collect(writes, storable), 'write');
    if (writes.errors.length > 0) throw writes.errors[0];
  }

  *fail(error: unknown): Steps<void> {
    if (this.load !== undefined) yield* this.load.fail(error);
  }

  /** Gives the leases back, and sends the waiters on. */
  *stopLoading(outcome: Outcome): Steps<void> {
    const { load } = this;
    this.load = undefined;
    if (load !== undefined) yield* load.giveUp(outcome);
  }

  /** Removes the entries that `complete` would replace or evict, as far as this result tells. */
  *dropOld(result: unknown): Steps<void> {
    this.scope.setResult(result);
    yield* this.apply(this.collect(new Writes(this.scope, this.plan.label), undefined), 'dropOld');
  }

  feed(follow: () => unknown): void {
    this.load?.feed(follow);
  }

  private *evictEarly(): Steps<void> {
    const writes = new Writes(this.scope, this.plan.label);
    for (const step of this.plan.evictionsBefore) writes.evict(step);
    yield* this.apply(writes, 'writeAtOnce');
    if (writes.errors.length > 0) throw writes.errors[0];
  }

  /** Notes where each journal stands before the body runs, to find writes that overlap this one. */
  private *markPuts(): Steps<void> {
    const caches = [...new Set(this.plan.puts.flatMap((step) => step.caches))];
    const marks = yield* all(caches.map((cache) => this.scope.view(cache).mark()));
    this.marks = new Map(caches.map((cache, index) => [cache, marks[index]]));
  }

  private collect(writes: Writes, storable: Storable | undefined): Writes {
    if (!this.skipsPuts) for (const step of this.plan.puts) writes.put(step, storable);
    for (const step of this.plan.evictions) writes.evict(step);
    return writes;
  }

  private *apply({ byCache }: Writes, how: 'write' | 'writeAtOnce' | 'dropOld'): Steps<void> {
    yield* all(
      Array.from(byCache, ([cache, changes]) =>
        cache.attempt(() => run(this.scope.view(cache)[how](changes, this.marks?.get(cache)))),
      ),
    );
  }

  private tell(hit: boolean, missed: boolean): void {
    const status = hit ? CacheStatus.hit : missed ? CacheStatus.miss : CacheStatus.bypass;
    setCacheStatus(this.context.request as Request | undefined, status);
  }
}
