import { AsyncResource } from 'node:async_hooks';
import { type Accept, type CacheCore, isSingle } from '../cache/cache-core.js';
import type { Outcome } from '../cache/flights.js';
import { type IfBusy, Load, type Turn } from '../cache/load.js';
import type { Target } from '../cache/stake.js';
import { findStale } from '../cache/stale.js';
import { all, run, type Steps } from '../stores/steps.js';
import type { Scope } from '../expression/index.js';
import type { EntryId } from '../keys/key.js';
import type { Entry, Mark } from '../stores/region.js';
import { CallScope } from './call-scope.js';
import { CacheStatus, type Request, setCacheStatus } from './http.js';
import type { Plan, StoreStep } from './plan.js';
import type { Reload } from './runner.js';
import { type Storable, Writes } from './writes.js';

interface Miss extends Target {
  readonly step: StoreStep;
  tags: Target['tags'];
}

/** What the kind of a method's result allows. */
export interface Manner {
  readonly ifBusy: IfBusy;
  readonly accept: Accept;
}

/** Told of a hit that is due for a reload. */
export type Refresh = (scope: Scope, step: StoreStep, cache: CacheCore, id: EntryId) => void;

interface CallOptions {
  /** The key of the only lookup, if that has been evaluated already. */
  readonly firstKey?: { value: unknown };
  readonly refresh?: Refresh;
  readonly reload?: Reload;
}

const LEAD: Turn = { kind: 'lead' };
const NOT_NEEDED: Turn = { kind: 'value', take: () => undefined, variant: '' };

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
  private readonly misses: Miss[] = [];
  private accept: Accept = isSingle;

  constructor(
    private readonly plan: Plan,
    private readonly context: Scope,
    private readonly options: CallOptions,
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

  *begin({ ifBusy, accept }: Manner): Steps<Turn> {
    const { plan, scope, misses } = this;
    const { reload } = this.options;
    this.accept = accept;
    if (plan.evictionsBefore.length > 0) yield* this.evictEarly();
    const hit = yield* this.lookUp();

    const mustRun = plan.puts.some(
      ({ condition }) => !condition || scope.foresee(condition) !== false,
    );
    const missed = hit === undefined && misses.length > 0;
    if (plan.lookups.length > 0) this.tell(missed ? 'miss' : hit && !mustRun ? 'hit' : 'bypass');
    let turn = hit ?? (reload ? NOT_NEEDED : LEAD);
    if (missed) {
      for (const miss of misses) miss.tags = scope.foreseeTags(miss.step, miss.cache);
      const load = reload
        ? this.newReload(reload, ifBusy)
        : new Load(misses, plan.owner, accept, mustRun ? 'load' : ifBusy);
      turn = yield* load.begin();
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

  /** Throws the error again, unless an expired entry may stand in for the result. */
  *fail(error: unknown, mayStandIn = true): Steps<Entry> {
    if (this.load !== undefined) yield* this.load.fail(error);
    // A put that failed must not look as if it had worked.
    const isRead = mayStandIn && this.skipsPuts && !this.options.reload;
    const stale = isRead ? yield* findStale(this.misses, error, this.accept) : undefined;
    if (stale === undefined) throw error;
    const [entry, { cache }] = stale;
    if (this.load !== undefined) cache.monitor.error(error);
    this.tell('stale');
    return entry;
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

  /** Gives the first hit, and notes the misses before it. To a reload, everything is a miss. */
  private *lookUp(): Steps<Turn | undefined> {
    const { scope } = this;
    const { firstKey, refresh, reload } = this.options;
    for (const step of this.plan.lookups) {
      if (!scope.applies(step)) continue;
      const value = firstKey ? firstKey.value : scope.evaluate(step.key);
      for (const named of step.caches) {
        const cache = scope.view(named);
        const key = scope.key(value, cache);
        const entry = reload ? undefined : yield* cache.read(key, 'use', this.accept);
        if (entry !== undefined) {
          if (cache.refresher.isDue(entry)) refresh?.(this.context, step, named, key.id);
          return { kind: 'value', take: () => entry.value, variant: entry.variant };
        }
        this.misses.push({ step, cache, key, tags: undefined });
      }
    }
    return undefined;
  }

  private newReload(reload: Reload, ifBusy: IfBusy): Load<Miss> {
    const { accept, scope } = this;
    return new Load(
      this.misses,
      this.plan.owner,
      (entry, key) => accept(entry, key) && entry.age < reload.youngerThan,
      ifBusy === 'load' ? ifBusy : reload.ifBusy,
      // Bound, because an Observable may end in an async context that has no partition.
      {
        keepsKey: AsyncResource.bind(({ step, cache, key }: Miss) =>
          scope.keepsKey(step, cache, key),
        ),
      },
    );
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

  private tell(status: keyof typeof CacheStatus): void {
    if (!this.options.reload)
      setCacheStatus(this.context.request as Request | undefined, CacheStatus[status]);
  }
}
