import { AsyncResource } from 'node:async_hooks';
import { type Accept, type CacheCore, type EntrySettings, isSingle } from '../cache/cache-core.js';
import { noteAbsence } from '../cache/dependencies/inner-reads.js';
import { type Place, readsFor } from '../cache/dependencies/places.js';
import type { Reads } from '../cache/dependencies/reads.js';
import type { Outcome } from '../cache/flights.js';
import { type IfBusy, Load, type Role } from '../cache/load.js';
import { findForSlow, findResting, findStale } from '../cache/stale.js';
import type { Scope } from '../expression/index.js';
import type { EntryId } from '../keys/key.js';
import { MAX_TIMER } from '../options/duration.js';
import type { Entry } from '../regions/entry.js';
import type { Checkpoint } from '../regions/region.js';
import { after, forAll, type MaybePromise, run, type Steps, wait } from '../steps.js';
import { CallScope } from './call-scope.js';
import { scopeWith } from './context.js';
import { CacheStatus, type Request, setCacheStatus } from './http.js';
import type { Plan, Step, StoreStep } from './plan.js';
import { rerun } from './rerun.js';
import type { Reload } from './runner.js';
import type { Lookup, SettledCall } from './settled-call.js';
import { type Foresight, type Storable, Writes } from './writes.js';

/** What the kind of a method's result allows. */
export interface CallMode {
  readonly ifBusy: IfBusy;
  readonly accept: Accept;
}

/** Told of a hit that is due for a reload. */
export type Refresh = (scope: Scope, step: StoreStep, cache: CacheCore, id: EntryId) => void;

export interface CallOptions {
  readonly refresh?: Refresh;
  readonly reload?: Reload;
  /** It looks nothing up, and its puts only evict. */
  readonly uncached?: boolean;
  /** The tracked load that it is part of, if the calling code is part of none. */
  readonly outer?: Reads;
}

const LEAD: Role = { kind: 'lead' };
const NOT_NEEDED: Role = { kind: 'value', take: () => undefined, variant: '' };

/**
 * One call of a decorated method, in Spring's order, for every kind of result:
 *
 * 1. `begin`: early evictions, then lookups, then leases. It says whether the body must run.
 * 2. `runBody`, unless there is a hit to take.
 * 3. `complete`: fills, then puts, then the other evictions. Or `fail`, which writes nothing.
 */
export class Call {
  readonly plan: Plan;
  /** Whether the body has been run. */
  started = false;
  private scope: CallScope;
  /** The caches as this call's transaction sees them. */
  private readonly views?: Map<CacheCore, CacheCore>;
  private load?: Load<Lookup>;
  /** In the order of the plan's caches. */
  private checkpoints?: (Checkpoint | undefined)[];
  private skipsPuts = false;
  private readonly misses: Lookup[] = [];
  private accept: Accept = isSingle;
  private isLate = false;
  /** Whether the result may be that of other keys, so that it must not be stored or shared. */
  private strayed: boolean;
  private keysAtStart?: string;
  private patience?: NodeJS.Timeout;
  /** Whether its caller has been given a stand-in, and has moved on. */
  private isLeftBehind = false;
  /** The tracked load that has made this call. */
  private readonly outer: Reads | undefined;
  /** What the body reads, if its entries can have dependencies. */
  private reads?: Reads;

  constructor(
    readonly settled: SettledCall,
    private readonly options: CallOptions,
  ) {
    this.plan = settled.plan;
    this.scope = settled.scope;
    this.strayed = options.uncached === true;
    this.outer = options.reload
      ? undefined
      : (this.plan.caches[0].dependencies.current() ?? options.outer);
    if (this.strayed && this.plan.lookups.length > 0) this.outer?.spoil();
    for (const cache of this.plan.caches) {
      const view = cache.current();
      if (view !== cache) (this.views ??= new Map()).set(cache, view);
    }
  }

  /** Whether it has puts or late evictions. */
  get writes(): boolean {
    return this.settled.foresights !== undefined;
  }

  /** Whether its result may be stored. */
  get stores(): boolean {
    return this.load !== undefined || this.plan.puts.length > 0;
  }

  /** What it was passed, if its keys do not stand for all of that. */
  get unkeyedArguments(): unknown {
    return this.plan.lookups.every(({ defaultKey }) => defaultKey)
      ? undefined
      : this.scope.context.args;
  }

  *begin({ ifBusy, accept }: CallMode): Steps<Role> {
    const { plan, misses, settled } = this;
    const { reload, uncached } = this.options;
    this.accept = accept;
    if (settled.earlyEvictions) yield* this.evictEarly(settled.earlyEvictions);
    const hit = uncached || plan.lookups.length === 0 ? undefined : yield* this.lookUp();

    const mustRun = plan.puts.some((step) => this.foresightOf(step).applies !== false);
    const missed = hit === undefined && misses.length > 0;
    if (plan.lookups.length > 0) this.tell(missed ? 'miss' : hit && !mustRun ? 'hit' : 'bypass');
    let role = hit ?? (reload ? NOT_NEEDED : LEAD);
    this.skipsPuts = !mustRun;
    const resting =
      missed && !mustRun && !reload
        ? yield* wait(findResting(misses, accept, this.outer))
        : undefined;
    if (resting !== undefined) {
      this.tell('stale');
      return { kind: 'value', take: () => resting[0].value, variant: resting[0].variant };
    }
    if (missed) {
      const load = reload
        ? this.newReload(reload, ifBusy)
        : this.newLoad(mustRun ? 'load' : ifBusy);
      const places = mustRun ? [...misses, ...this.placesOfPuts()] : misses;
      role = yield* load.begin(() => readsFor(plan.label, places));
      if (role.kind === 'lead') [this.load, this.reads] = [load, load.reads];
    }
    if (!mustRun) return role;
    if (this.load === undefined) {
      this.reads = readsFor(plan.label, this.placesOfPuts());
      if (this.reads) this.reads.heir = this.outer;
    }
    yield* wait(this.checkpointPuts());
    if (this.reads) yield* wait(this.reads.start?.ready);
    return LEAD;
  }

  /** Call it before the caller resumes. A body that has not started by then starts late. */
  returning(): void {
    if (this.started) return;
    this.isLate = true;
    this.settled.saveArguments();
  }

  /** Runs code that is the method's: its body, or the start of a lazy result or of an Observable. */
  within<T>(work: () => T): T {
    const { plan, reads, load } = this;
    if (load !== undefined) return load.run(plan.label, work);
    return reads?.destinations.tracks
      ? plan.caches[0].dependencies.run(reads, plan.label, work)
      : work();
  }

  runBody(): unknown {
    const { settled, plan } = this;
    this.started = true;
    const restored = this.isLate ? settled.argumentsAsCalled() : settled.context.args;
    const args = (restored ?? settled.context.args) as unknown[];
    if (restored === undefined) this.strayed = true;
    if (args !== settled.context.args)
      this.scope = new CallScope(plan, scopeWith(settled.context, { args }), this.scope.partitions);
    const body = (): unknown => plan.body.apply(settled.context.target, args);
    if (this.load === undefined || !settled.hasObjects) return this.within(body);

    // The body may read its arguments after an `await`. What changes before it can have resumed is the caller's doing.
    void Promise.resolve().then(() => this.checkArguments());
    try {
      return this.within(body);
    } finally {
      this.keysAtStart = settled.keysOf(args);
    }
  }

  /** The body has given a lazy result, which its caller may start much later, or never. */
  postpone(): void {
    if (this.load) return this.load.standAside();
    const patience = Math.min(this.plan.caches[0].settings.loadWait, MAX_TIMER);
    if (this.reads) this.patience = setTimeout(() => void run(this.stray()), patience).unref();
  }

  resume(): void {
    clearTimeout(this.patience);
    const reader = this.plan.caches[0].dependencies.current();
    // It was made outside the load that now starts it.
    if (reader !== this.outer) reader?.spoil();
    this.load?.resume();
    this.checkArguments();
  }

  /** Keeps the result out if the keys have changed since the body was run. */
  private checkArguments(): void {
    const { keysAtStart, settled, scope } = this;
    if (
      keysAtStart !== undefined &&
      this.load &&
      keysAtStart !== settled.keysOf(scope.context.args)
    )
      this.strayed = true;
  }

  /** Whether the calling code is in the partitions and the transaction of this call. */
  isAtHome(): boolean {
    try {
      return this.plan.caches.every(
        (cache) =>
          cache.current() === this.view(cache) &&
          cache.partition() === this.scope.partitions?.get(cache.name),
      );
    } catch {
      return false;
    }
  }

  /** Stores and shares nothing from here on. */
  *stray(): Steps<void> {
    this.strayed = true;
    yield* this.stopLoading({ kind: 'retry' });
  }

  /** An error of an expression is thrown once every other operation is done. */
  *complete(result: unknown, given: Storable | undefined): Steps<void> {
    this.reads?.end();
    if (this.isLeftBehind) {
      this.checkArguments();
      this.strayed ||= !this.isAtHome();
    }
    if (this.strayed) yield* this.stray();
    const { load } = this;
    if (load === undefined && !this.writes) return;
    const storable = this.strayed ? undefined : given;
    const scope = this.scope.withResult(result);
    const writes = new Writes(scope);
    if (load !== undefined && storable !== undefined) {
      const { value, suffix } = storable;
      yield* wait(
        load.finish(
          value,
          (target) => writes.guard(() => this.settingsOf(target, scope, suffix)),
          suffix,
        ),
      );
    }
    if (this.writes) yield* wait(this.apply(this.collect(writes, storable), 'write'));
    if (writes.errors.length > 0) throw writes.errors[0];
  }

  /** Throws the error again, unless an expired entry may stand in for the result. */
  *fail(error: unknown, mayStandIn = true): Steps<Entry> {
    this.reads?.end();
    if (this.strayed) yield* this.stray();
    if (this.load !== undefined) yield* wait(this.load.fail(error));
    // A put that failed must not look as if it had worked.
    const isRead = mayStandIn && this.skipsPuts && !this.options.reload;
    const stale = isRead
      ? yield* findStale(this.misses, error, this.accept, this.outer)
      : undefined;
    if (stale === undefined) throw error;
    const [entry, { cache, key }] = stale;
    if (this.load !== undefined) cache.monitor.error(error, key.id);
    this.tell('stale');
    return entry;
  }

  /** An expired entry for a caller who has waited long enough. The load goes on. */
  *standIn(): Steps<Entry | undefined> {
    if (!this.skipsPuts || this.writes || this.options.reload || this.strayed) return undefined;
    const found = yield* findForSlow(this.misses, this.accept, this.outer);
    if (found === undefined) return undefined;
    this.isLeftBehind = true;
    this.tell('stale');
    return found[0];
  }

  /** Gives the leases back, and sends the waiters on. */
  *stopLoading(outcome: Outcome): Steps<void> {
    const { load } = this;
    this.load = undefined;
    if (load !== undefined) yield* wait(load.giveUp(outcome));
    else this.reads?.spoil();
    this.reads?.end();
  }

  /** Removes the entries that `complete` would replace or evict, as far as this result tells. */
  *dropOld(result: unknown): Steps<void> {
    yield* wait(
      this.apply(this.collect(new Writes(this.scope.withResult(result)), undefined), 'dropOld'),
    );
  }

  feed(follow: () => unknown): void {
    if (!this.strayed) this.load?.feed(follow);
  }

  /** Gives the first hit, and notes the misses before it. To a reload, everything is a miss. */
  private *lookUp(): Steps<Role | undefined> {
    const { lookups, lookupFailure, context } = this.settled;
    const { refresh, reload } = this.options;
    const { outer } = this;
    for (const lookup of lookups) {
      const { step, key, tags, names, owner } = lookup;
      const cache = this.view(lookup.cache);
      // A copy, since an Observable makes a call of each subscription.
      const target: Lookup = {
        step,
        cache,
        key,
        tags,
        names,
        owner,
        seen: undefined,
        skipsNear: outer !== undefined,
        prove: undefined,
      };
      const entry = reload ? undefined : yield* wait(cache.read(key, 'use', this.accept, target));
      if (entry !== undefined) {
        if (cache.refresher.isDue(entry)) refresh?.(context, step, lookup.cache, key.id);
        // A method that writes must not run for a check.
        if (cache.verifier && !this.writes && !this.settled.earlyEvictions)
          cache.verifier.consider(
            target,
            this.accept,
            rerun(this.scope, () => this.scope.keepsKey(step, cache, key)),
          );
        if (outer !== undefined) {
          outer.addEntry(cache, key.id, entry, owner);
          // A put to a cache before this one would change the answer.
          for (const miss of this.misses) yield* noteAbsence(outer, miss, this.accept);
        }
        return { kind: 'value', take: () => entry.value, variant: entry.variant };
      }
      this.misses.push(target);
    }
    if (lookupFailure) throw lookupFailure.error;
    return undefined;
  }

  private newLoad(ifBusy: IfBusy): Load<Lookup> {
    const { misses, plan, accept, outer, unkeyedArguments: args } = this;
    return new Load(misses, { owner: plan.owner, accept, ifBusy, args, outer });
  }

  private placesOfPuts(): Place[] {
    return this.plan.puts.flatMap((step) =>
      step.caches.map((cache) => ({ cache, names: this.foresightOf(step).names })),
    );
  }

  private settingsOf(target: Lookup, scope: CallScope, suffix: string): EntrySettings | undefined {
    const { step, cache, key } = target;
    const settings = (): EntrySettings =>
      scope.entrySettings(step, cache, key.variant + suffix, target);
    if (!scope.vetoes(step)) return settings();
    if (this.reads === undefined && this.outer === undefined) return undefined;
    try {
      // Those who rely on the result still need its tags and names.
      return { ...settings(), isVetoed: true };
    } catch {
      return undefined;
    }
  }

  private newReload(reload: Reload, ifBusy: IfBusy): Load<Lookup> {
    const { accept, scope } = this;
    return new Load(this.misses, {
      owner: this.plan.owner,
      accept: (entry, key) => accept(entry, key) && entry.age < reload.youngerThan,
      ifBusy: ifBusy === 'load' ? ifBusy : reload.ifBusy,
      args: this.unkeyedArguments,
      // Bound, because an Observable may end in an async context that has no partition.
      reload: {
        keepsKey: AsyncResource.bind(({ step, cache, key }: Lookup) =>
          scope.keepsKey(step, cache, key),
        ),
      },
    });
  }

  private *evictEarly(writes: Writes): Steps<void> {
    yield* wait(this.apply(writes, 'writeAtOnce'));
    if (writes.errors.length > 0) throw writes.errors[0];
  }

  /** Notes where each journal stands before the body runs, to find writes that overlap this one. */
  private checkpointPuts(): MaybePromise<unknown> {
    const { puts, caches, owner } = this.plan;
    const checkpoints: (Checkpoint | undefined)[] = (this.checkpoints = []);
    return forAll(caches, (cache) => {
      const step = puts.find((put) => put.caches.includes(cache));
      if (step === undefined) return undefined;
      const { tags } = this.foresightOf(step);
      const checkpoint = this.view(cache).checkpoint([], {
        owner,
        tags: tags ? tags.get(cache.name) : [],
      });
      return after(checkpoint, (taken) => (checkpoints[caches.indexOf(cache)] = taken));
    });
  }

  private collect(writes: Writes, storable: Storable | undefined): Writes {
    const { puts, evictions } = this.plan;
    if (!this.skipsPuts)
      for (const step of puts) writes.put(step, storable, this.foresightOf(step), this.reads);
    for (const step of evictions) writes.evict(step, this.foresightOf(step));
    return writes;
  }

  private apply(
    { byCache }: Writes,
    how: 'write' | 'writeAtOnce' | 'dropOld',
  ): MaybePromise<unknown> {
    return forAll(byCache, ({ cache, changes }) => {
      const since = this.checkpoints?.[this.plan.caches.indexOf(cache)];
      return cache.attempt(() => this.view(cache)[how](changes, since, this.plan.label), changes);
    });
  }

  private foresightOf(step: Step): Foresight {
    return this.settled.foresights?.find((each) => each.step === step) as Foresight;
  }

  private view(cache: CacheCore): CacheCore {
    return this.views?.get(cache) ?? cache;
  }

  private tell(status: keyof typeof CacheStatus): void {
    if (!this.options.reload)
      setCacheStatus(this.settled.context.request as Request | undefined, CacheStatus[status]);
  }
}
