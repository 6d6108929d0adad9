/*
 * One call of a decorated method, in Spring's order, for every kind of result:
 *
 * 1. `lookUp`: early evictions, then lookups.
 * 2. `begin`: says whether the body must run, and takes the leases and checkpoints that must come first.
 * 3. `runBody`, unless there is a value to take.
 * 4. `complete`: fills, then puts, then the other evictions. Or `fail`, which makes none of those writes.
 *
 * The reading is left to `ReadThrough`, and the writing to `CallWriter`. What drives the steps depends on
 * the kind of result: `MethodRunner` for values and promises, and `Relay` for Observables.
 */
import type { Entry } from '../backends/entry.js';
import type { ArgumentGuard } from '../cache/argument-guard.js';
import type { CacheCore } from '../cache/cache-core.js';
import { NO_ROW, type Outcome, outcomeOf, RETRY, type SharedOutcome } from '../cache/flights.js';
import type { Load } from '../cache/load.js';
import type { EntrySettings } from '../cache/pending-entries.js';
import { type Loader, type ReadOptions, ReadThrough, type Reload } from '../cache/read-through.js';
import type { Miss } from '../cache/target.js';
import type { Scope } from '../expression/index.js';
import { MAX_TIMER } from '../options/duration.js';
import type { ReadSet } from '../tracking/read-set.js';
import type { Destination } from '../tracking/tracked-cache.js';
import { NONE } from '../util/none.js';
import { after, type MaybePromise, type Steps, wait } from '../util/steps.js';
import { CallScope } from './call-scope.js';
import { CallWriter } from './call-writer.js';
import { scopeWith } from './context.js';
import type { Plan } from './plan.js';
import { CacheStatus, type HttpRequest, setCacheStatus } from './request.js';
import { rerun } from './rerun.js';
import type { SettledCall, StepTarget } from './settled-call.js';
import { type Storable, WriteCollector } from './write-collector.js';

/** What the kind of a method's result allows. */
export type CallMode = Pick<ReadOptions, 'ifBusy' | 'accept'>;

export interface CallOptions {
  /** Reloads entries of this method in the background. */
  readonly refresh?: (scope: Scope, target: StepTarget, reload: Reload) => Promise<void>;
  readonly reload?: Reload;
  /** The call looks nothing up, and its puts only evict. */
  readonly uncached?: boolean;
  /** The tracked load that the call is part of, if the calling code is part of none. */
  readonly outer?: ReadSet;
}

/** Either the body must run, or there is an outcome to take in its place. */
export type CallTurn = { readonly kind: 'lead' } | SharedOutcome;

const LEAD: CallTurn = { kind: 'lead' };

export class Call implements Loader<StepTarget> {
  readonly plan: Plan;
  readonly guard: ArgumentGuard;
  /** Whether the body has been run. */
  started = false;
  private scope: CallScope;
  /** The plan's caches, as the call's transaction sees them. */
  private readonly views: readonly CacheCore[];
  private readonly readThrough: ReadThrough<StepTarget>;
  private readonly writer?: CallWriter;
  /** The tracked load that has made this call. */
  private readonly outer: ReadSet | undefined;
  private misses: readonly Miss<StepTarget>[] = NONE;
  /** Set while this call leads a load. */
  private load?: Load<StepTarget>;
  /** What the body reads, if its entries can have dependencies. */
  private readSet?: ReadSet;
  private isUncacheable: boolean;
  private postponement?: NodeJS.Timeout;

  constructor(
    readonly settled: SettledCall,
    mode: CallMode,
    private readonly options: CallOptions,
  ) {
    const { plan } = settled;
    const { reload } = options;
    this.plan = plan;
    this.scope = settled.scope;
    this.guard = settled.guard.forAnotherRun();
    this.isUncacheable = options.uncached === true;
    this.outer = reload ? undefined : (plan.caches[0].tracking.current() ?? options.outer);
    if (this.isUncacheable && plan.lookups.length > 0) this.outer?.markUncacheable();
    this.views = plan.caches.map((cache) => cache.current());
    this.readThrough = new ReadThrough(this, {
      accept: mode.accept,
      ifBusy: mode.ifBusy,
      outer: this.outer,
      reload,
    });
    if (settled.isWrite) this.writer = new CallWriter(settled, this.views);
  }

  get label(): string {
    return this.plan.label;
  }

  get owner(): string {
    return this.plan.owner;
  }

  get unkeyedArguments(): unknown {
    return this.plan.lookups.every(({ defaultKey }) => defaultKey)
      ? undefined
      : this.scope.context.args;
  }

  /** Whether the call has puts or late evictions. */
  get writes(): boolean {
    return this.settled.previews !== undefined;
  }

  /** Whether its result may be stored. */
  get stores(): boolean {
    return this.load !== undefined || this.plan.puts.length > 0;
  }

  /** A method that writes must not run for a check. */
  get rerun(): (() => Promise<unknown>) | undefined {
    return this.settled.isWrite ? undefined : () => rerun(this.settled.scope);
  }

  keepsKey({ step, cache, key }: StepTarget): boolean {
    return this.settled.scope.keepsKey(step, cache, key);
  }

  async reload([target]: readonly StepTarget[], reload: Reload): Promise<void> {
    const cache = this.plan.caches[this.views.indexOf(target.cache)];
    await this.options.refresh?.(this.settled.context, { ...target, cache }, reload);
  }

  servedStale(): void {
    this.tell('stale');
  }

  /** `next` is given the entry that is the call's answer, unless the call also writes. */
  lookUp<R>(next: (hit: Entry | undefined) => MaybePromise<R>): MaybePromise<R> {
    const { targets, lookupFailure } = this.settled;
    return after(this.writer?.evictEarly(), () => {
      if (this.options.uncached) return next(undefined);
      return after(
        this.readThrough.lookUp(targets.map((target) => this.inView(target))),
        ({ hit, misses }) => {
          this.misses = misses;
          if (hit === undefined && lookupFailure) throw lookupFailure.error;
          return next(hit);
        },
      );
    });
  }

  /** The answer of a call that has nothing left to do. */
  answer(hit: Entry): unknown {
    this.tell('hit');
    return hit.value;
  }

  begin(hit: Entry | undefined): MaybePromise<CallTurn> {
    const writer = this.writer?.puts ? this.writer : undefined;
    const missed = hit === undefined && this.misses.length > 0;
    if (this.plan.lookups.length > 0)
      this.tell(missed ? 'miss' : hit && !writer ? 'hit' : 'bypass');
    if (writer)
      return after(missed ? this.beginLoad(writer.destinations()) : LEAD, () =>
        this.beginPuts(writer),
      );
    if (missed) return this.beginLoad(NONE);
    return hit ? outcomeOf(hit) : this.options.reload ? NO_ROW : LEAD;
  }

  /** Call this before the caller resumes. */
  returning(): void {
    if (!this.started) this.guard.save(this.settled.isWrite);
  }

  /** Runs code that is the method's: its body, or the start of a lazy result or of an Observable. */
  within<T>(work: () => T): T {
    const { plan, readSet, load } = this;
    if (load !== undefined) return load.run(work);
    return readSet?.purpose.tracks
      ? plan.caches[0].tracking.run(readSet, plan.label, work)
      : work();
  }

  runBody(): unknown {
    const {
      plan,
      settled: { context },
    } = this;
    this.started = true;
    return this.guard.run((args) => {
      if (args !== context.args)
        this.scope = new CallScope(plan, scopeWith(context, { args }), this.scope.partitions);
      return this.within(() => plan.body.apply(context.target, args as unknown[]));
    }, this.load !== undefined);
  }

  /** The body has given a lazy result, which its caller may start much later, or never. */
  postpone(): void {
    if (this.load) return this.load.postpone();
    const patience = Math.min(this.plan.caches[0].settings.loadWait, MAX_TIMER);
    if (this.readSet)
      this.postponement = setTimeout(() => void this.markUncacheable(), patience).unref();
  }

  /** The caller has started the lazy result. */
  resume(): void {
    clearTimeout(this.postponement);
    const starter = this.plan.caches[0].tracking.current();
    // A tracked load that starts a result which was made outside it does not learn what that reads.
    if (starter !== this.outer) starter?.markUncacheable();
    this.load?.resume();
    this.guard.check();
  }

  /** Whether the calling code is in the partitions and the transaction of this call. */
  isInSameContext(): boolean {
    try {
      return this.plan.caches.every(
        (cache, index) =>
          cache.current() === this.views[index] &&
          cache.partition() === this.scope.partitions?.get(cache.name),
      );
    } catch {
      return false;
    }
  }

  /** Stores and shares nothing from here on. */
  markUncacheable(): MaybePromise<void> {
    this.isUncacheable = true;
    return this.stopLoading(RETRY);
  }

  /** An error of an expression is thrown once every other operation is done. */
  complete(result: unknown, storable: Storable | undefined): MaybePromise<void> {
    this.readSet?.end();
    return this.isUncacheable || this.guard.hasKeyChanged
      ? after(this.markUncacheable(), () => this.store(result, undefined))
      : this.store(result, storable);
  }

  /** Throws the error again, unless there is a stale fallback. */
  *fail(error: unknown, mayFallBack = true): Steps<Entry> {
    const { load } = this;
    this.readSet?.end();
    yield* wait(load?.fail(error));
    // A put that failed must not look as if it had worked.
    if (!mayFallBack || this.writer?.puts) throw error;
    return (yield* this.readThrough.recover([this.misses], error, load !== undefined))[0];
  }

  /** A stale entry for a caller that has waited for its soft timeout. The load goes on. */
  *staleIfSlow(): Steps<Entry | undefined> {
    if (this.writes || this.isUncacheable) return undefined;
    return (yield* this.readThrough.staleIfSlow([this.misses]))?.[0];
  }

  /** Gives the leases back, and sends the waiters on. */
  stopLoading(outcome: Outcome): MaybePromise<void> {
    const { load, readSet } = this;
    this.load = undefined;
    if (load !== undefined) return load.giveUp(outcome);
    readSet?.markUncacheable();
    readSet?.end();
  }

  /** Removes the entries that `complete` would replace or evict, as far as this result tells. */
  dropOld(result: unknown): MaybePromise<unknown> {
    return this.writer?.write(new WriteCollector(this.scope.withResult(result)), 'dropOld');
  }

  feed(follow: () => unknown): void {
    this.load?.feed(follow);
  }

  private inView(target: StepTarget): StepTarget {
    const cache = this.views[this.plan.caches.indexOf(target.cache)];
    return cache === target.cache ? target : { ...target, cache };
  }

  private beginLoad(puts: readonly Destination[]): MaybePromise<CallTurn> {
    return after(this.readThrough.begin(this.misses, puts), (turn) => {
      if (turn.kind !== 'lead') return turn;
      this.load = turn.load;
      this.readSet = turn.load.readSet;
      return turn;
    });
  }

  private beginPuts(writer: CallWriter): MaybePromise<CallTurn> {
    const { plan, outer } = this;
    if (this.load === undefined)
      this.readSet = plan.caches[0].tracking.newReadSet(plan.label, writer.destinations(), outer);
    return after(writer.checkpoint(), () => after(this.readSet?.ready, () => LEAD));
  }

  private store(result: unknown, storable: Storable | undefined): MaybePromise<void> {
    const { load } = this;
    if (load === undefined && !this.writes) return;
    const scope = this.scope.withResult(result);
    const writes = new WriteCollector(scope);
    const settingsOf = (target: StepTarget): EntrySettings | undefined =>
      writes.guard(() => this.settingsOf(target, scope, storable?.suffix ?? ''));
    const filling = storable && load?.finish(storable.value, settingsOf, storable.suffix);
    // A fill evaluates its options at once, so without writes all errors are known.
    if (!this.writes && writes.errors.length === 0) return filling;
    const writing = after(
      filling,
      () => this.writes && this.writer?.write(writes, 'write', storable, this.readSet),
    );
    return after(writing, () => {
      if (writes.errors.length > 0) throw writes.errors[0];
    });
  }

  private settingsOf(
    target: StepTarget,
    scope: CallScope,
    suffix: string,
  ): EntrySettings | undefined {
    const { step, cache, key } = target;
    const settings = (): EntrySettings =>
      scope.entrySettings(step, cache, key.variant + suffix, target);
    if (!scope.vetoes(step)) return settings();
    if (this.readSet === undefined && this.outer === undefined) return undefined;
    try {
      // Waiters and outer entries that rely on the result still need its tags and names.
      return { ...settings(), isVetoed: true };
    } catch {
      return undefined;
    }
  }

  private tell(status: keyof typeof CacheStatus): void {
    if (!this.options.reload)
      setCacheStatus(this.settled.context.request as HttpRequest | undefined, CacheStatus[status]);
  }
}
