import { AsyncResource } from 'node:async_hooks';
import type { Entry } from '../backends/entry.js';
import { type Accept, isSingle } from '../cache/cache-core.js';
import { readSetFor } from '../cache/dependencies/places.js';
import type { ReadSet } from '../cache/dependencies/read-set.js';
import type { Outcome } from '../cache/flights.js';
import { type IfBusy, Load, type Role, roleOf } from '../cache/load.js';
import type { EntrySettings } from '../cache/pending-entries.js';
import { findForSlow, findResting, findStale } from '../cache/stale.js';
import { MAX_TIMER } from '../options/duration.js';
import { after, type MaybePromise, run, type Steps, wait } from '../util/steps.js';
import { CallScope } from './call-scope.js';
import { CallWriter } from './call-writer.js';
import { scopeWith } from './context.js';
import { type LookupOptions, Lookups } from './lookups.js';
import type { Plan } from './plan.js';
import { CacheStatus, type HttpRequest, setCacheStatus } from './request.js';
import type { Reload } from './runner.js';
import type { Lookup, SettledCall } from './settled-call.js';
import { currentViews, type Views } from './views.js';
import { type Storable, WriteCollector } from './write-collector.js';

/** What the kind of a method's result allows. */
export interface CallMode {
  readonly ifBusy: IfBusy;
  readonly accept: Accept;
}

export interface CallOptions extends LookupOptions {
  /** It looks nothing up, and its puts only evict. */
  readonly uncached?: boolean;
  /** The tracked load that it is part of, if the calling code is part of none. */
  readonly outer?: ReadSet;
}

const LEAD: Role = { kind: 'lead' };
const lead = (): Role => LEAD;
const NOT_NEEDED: Role = { kind: 'value', take: () => undefined, variant: '' };

/**
 * One call of a decorated method, in Spring's order, for every kind of result:
 *
 * 1. `lookUp`: early evictions, then lookups.
 * 2. `begin`: leases. It says whether the body must run.
 * 3. `runBody`, unless there is a hit to take.
 * 4. `complete`: fills, then puts, then the other evictions. Or `fail`, which writes nothing.
 */
export class Call {
  readonly plan: Plan;
  /** Whether the body has been run. */
  started = false;
  private scope: CallScope;
  private readonly views: Views;
  private readonly lookups: Lookups;
  private readonly writer?: CallWriter;
  private load?: Load<Lookup>;
  private accept: Accept = isSingle;
  private isLate = false;
  /** Whether the result may be that of other keys, so that it must not be stored or shared. */
  private strayed: boolean;
  private keysAtStart?: string;
  private patience?: NodeJS.Timeout;
  /** Whether its caller has been given a stand-in, and has moved on. */
  private isLeftBehind = false;
  /** The tracked load that has made this call. */
  private readonly outer: ReadSet | undefined;
  /** What the body reads, if its entries can have dependencies. */
  private reads?: ReadSet;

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
    if (this.strayed && this.plan.lookups.length > 0) this.outer?.markUncacheable();
    this.views = currentViews(this.plan.caches);
    this.lookups = new Lookups(settled, this.views, options, this.outer);
    if (settled.previews ?? settled.earlyEvictions)
      this.writer = new CallWriter(settled, this.views);
  }

  /** Whether it has puts or late evictions. */
  get writes(): boolean {
    return this.settled.previews !== undefined;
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

  /** `next` is given the entry that is the call's answer, unless it also writes. */
  lookUp<R>(accept: Accept, next: (hit: Entry | undefined) => MaybePromise<R>): MaybePromise<R> {
    this.accept = accept;
    const evicting = this.writer?.evictEarly();
    return evicting ? evicting.then(() => this.find(next)) : this.find(next);
  }

  /** The answer of a call that has nothing left to do. */
  answer(hit: Entry): unknown {
    this.tell('hit');
    return hit.value;
  }

  begin(hit: Entry | undefined, ifBusy: IfBusy): MaybePromise<Role> {
    const { misses } = this.lookups;
    const { reload } = this.options;
    const mustRun = this.writer?.puts === true;
    const missed = hit === undefined && misses.length > 0;
    if (this.plan.lookups.length > 0)
      this.tell(missed ? 'miss' : hit && !mustRun ? 'hit' : 'bypass');
    if (mustRun)
      return missed ? after(this.beginLoad('load'), () => this.beginPuts()) : this.beginPuts();
    if (!missed) return hit ? roleOf(hit) : reload ? NOT_NEEDED : LEAD;
    const resting = reload ? undefined : findResting(misses, this.accept, this.outer);
    if (resting === undefined) return this.beginLoad(ifBusy);
    return after(resting, (standIn) => {
      if (standIn === undefined) return this.beginLoad(ifBusy);
      this.tell('stale');
      return roleOf(standIn[0]);
    });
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
    if (reader !== this.outer) reader?.markUncacheable();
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
          cache.current() === this.views.of(cache) &&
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
  complete(result: unknown, given: Storable | undefined): MaybePromise<void> {
    this.reads?.end();
    if (this.isLeftBehind) {
      this.checkArguments();
      this.strayed ||= !this.isAtHome();
    }
    return this.strayed
      ? after(run(this.stray()), () => this.store(result, undefined))
      : this.store(result, given);
  }

  /** Throws the error again, unless an expired entry may stand in for the result. */
  *fail(error: unknown, mayStandIn = true): Steps<Entry> {
    this.reads?.end();
    if (this.strayed) yield* this.stray();
    if (this.load !== undefined) yield* wait(this.load.fail(error));
    // A put that failed must not look as if it had worked.
    const isRead = mayStandIn && !this.writer?.puts && !this.options.reload;
    const stale = isRead
      ? yield* findStale(this.lookups.misses, error, this.accept, this.outer)
      : undefined;
    if (stale === undefined) throw error;
    const [entry, { cache, key }] = stale;
    if (this.load !== undefined) cache.monitor.error(error, key.id);
    this.tell('stale');
    return entry;
  }

  /** An expired entry for a caller who has waited long enough. The load goes on. */
  *standIn(): Steps<Entry | undefined> {
    if (this.writes || this.options.reload || this.strayed) return undefined;
    const found = yield* findForSlow(this.lookups.misses, this.accept, this.outer);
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
    else this.reads?.markUncacheable();
    this.reads?.end();
  }

  /** Removes the entries that `complete` would replace or evict, as far as this result tells. */
  *dropOld(result: unknown): Steps<void> {
    yield* wait(this.writer?.write(new WriteCollector(this.scope.withResult(result)), 'dropOld'));
  }

  feed(follow: () => unknown): void {
    if (!this.strayed) this.load?.feed(follow);
  }

  private find<R>(next: (hit: Entry | undefined) => MaybePromise<R>): MaybePromise<R> {
    return this.options.uncached ? next(undefined) : this.lookups.find(this.accept, next);
  }

  private beginLoad(ifBusy: IfBusy): MaybePromise<Role> {
    const { plan, writer } = this;
    const { misses } = this.lookups;
    const { reload } = this.options;
    const load = reload ? this.newReload(reload, ifBusy) : this.newLoad(ifBusy);
    const places = writer?.puts ? [...misses, ...writer.places()] : misses;
    return after(
      load.begin(() => readSetFor(plan.label, places)),
      (role) => {
        if (role.kind !== 'lead') return role;
        this.load = load;
        this.reads = load.reads;
        return role;
      },
    );
  }

  private beginPuts(): MaybePromise<Role> {
    const writer = this.writer as CallWriter;
    if (this.load === undefined) {
      this.reads = readSetFor(this.plan.label, writer.places());
      if (this.reads) this.reads.parent = this.outer;
    }
    const ready = this.reads?.start?.ready;
    return after(writer.checkpoint(), ready ? () => after(ready, lead) : lead);
  }

  private store(result: unknown, storable: Storable | undefined): MaybePromise<void> {
    const { load } = this;
    if (load === undefined && !this.writes) return;
    const scope = this.scope.withResult(result);
    const writes = new WriteCollector(scope);
    const filling =
      storable &&
      load?.finish(
        storable.value,
        (target) => writes.guard(() => this.settingsOf(target, scope, storable.suffix)),
        storable.suffix,
      );
    const writing = this.writes
      ? after(filling, () => this.writer?.write(writes, 'write', storable, this.reads))
      : filling;
    // A fill evaluates its options at once, so without writes all errors are known.
    if (!this.writes && writes.errors.length === 0) return filling;
    return after(writing, () => {
      if (writes.errors.length > 0) throw writes.errors[0];
    });
  }

  private newLoad(ifBusy: IfBusy): Load<Lookup> {
    const { lookups, plan, accept, outer, unkeyedArguments: args } = this;
    return new Load(lookups.misses, { owner: plan.owner, accept, ifBusy, args, outer });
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
    return new Load(this.lookups.misses, {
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

  private tell(status: keyof typeof CacheStatus): void {
    if (!this.options.reload)
      setCacheStatus(this.settled.context.request as HttpRequest | undefined, CacheStatus[status]);
  }
}
