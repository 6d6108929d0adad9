/*
 * Drives a `Call` for a method that gives a value or a promise, and hands Observables to
 * observable/. A method keeps its kind of result, so a synchronous one is answered synchronously. A
 * lazy query stays lazy: its call waits until the caller starts it (lazy-result.ts).
 */
import { types } from 'node:util';
import { isObservable, lastValueFrom } from 'rxjs';
import { ABSENT } from '../backends/backend.js';
import type { Entry } from '../backends/entry.js';
import { isSingle } from '../cache/cache-core.js';
import { ALONE } from '../cache/flights.js';
import { withSoftTimeout } from '../cache/freshness/soft-timeout.js';
import type { Reload } from '../cache/read-through.js';
import type { Scope } from '../expression/index.js';
import type { Tracking } from '../tracking/tracking.js';
import { run, type Steps, wait } from '../util/steps.js';
import { Call, type CallMode, type CallOptions } from './call.js';
import { scopeOf } from './context.js';
import { type Demand, isLazy, LazyResult, start } from './lazy-result.js';
import { observe, observeFirst } from './observable/observe.js';
import type { Plan } from './plan.js';
import { CacheStatus, setCacheStatus, takeRequest } from './request.js';
import { KindOfResult } from './result-kind.js';
import type { Runner } from './runner.js';
import { SettledCall } from './settled-call.js';
import { Shortcut } from './shortcut.js';

const PROMISE: CallMode = { ifBusy: 'wait', accept: isSingle };
const SYNCHRONOUS: CallMode = { ifBusy: 'load', accept: isSingle };
const UNKNOWN: CallMode = { ifBusy: 'load', accept: () => false };

/** What the caller of a method that may be lazy has done with its result so far. */
interface LazyCaller {
  /**
   * Whether the caller holds a `LazyResult`, and so will say when to start. If not, a lazy result is
   * started at once.
   */
  isHeard: boolean;
  demand?: Demand;
  /** Set while a lazy result waits for its caller. */
  resume?: () => void;
}

export class MethodRunner implements Runner {
  private readonly result: KindOfResult;
  private readonly shortcut: Shortcut | undefined;
  /** Whether the method has given a lazy result. That is not known until it has run, unless it is `async`. */
  private lazy: boolean | undefined;
  private readonly isAsync: boolean;
  private readonly tracking: Tracking;

  constructor(readonly plan: Plan) {
    this.result = new KindOfResult(plan);
    this.shortcut = Shortcut.of(plan);
    this.tracking = plan.caches[0].tracking;
    this.isAsync = types.isAsyncFunction(plan.body);
    if (this.isAsync) this.lazy = false;
  }

  invoke(target: unknown, args: unknown[]): unknown {
    const { plan, shortcut, tracking } = this;
    const { kind } = this.result;
    const request =
      plan.requestIndex === undefined ? undefined : takeRequest(args, plan.requestIndex);
    if (plan.lookups.length > 0) tracking.noteCall(plan.label);
    try {
      const mayPeek = kind !== undefined && kind !== 'observable' && !this.lazy && tracking.isIdle;
      if (shortcut === undefined || !mayPeek) return this.callWith(target, args, request);
      const key = shortcut.key(target, args, request);
      const hit = shortcut.peek(key);
      if (hit === ABSENT) return this.callWith(target, args, request, { value: key });
      if (request !== undefined) setCacheStatus(request, CacheStatus.hit);
      return kind === 'promise' ? Promise.resolve(hit) : hit;
    } catch (error) {
      return this.result.throwing(error);
    }
  }

  async reload(scope: Scope, reload: Reload, lookups = this.plan.lookups): Promise<void> {
    const plan: Plan = { ...this.plan, lookups, evictionsBefore: [], puts: [], evictions: [] };
    const result = await this.call(plan, scope, { reload });
    if (isObservable(result)) await lastValueFrom(result, { defaultValue: undefined });
  }

  private callWith(
    target: unknown,
    args: unknown[],
    request: unknown,
    firstKey?: { value: unknown },
  ): unknown {
    const { plan } = this;
    return this.call(plan, scopeOf(plan, target, args, request), this.options, firstKey);
  }

  private call(
    plan: Plan,
    scope: Scope,
    options: CallOptions,
    firstKey?: { value: unknown },
  ): unknown {
    if (this.result.kind === 'observable')
      return observe(() => new SettledCall(plan, scope), options);
    const call = new Call(new SettledCall(plan, scope, firstKey), this.mode, options);
    const caller: LazyCaller = { isHeard: true };
    let outcome = this.perform(call, caller, options);
    if (outcome instanceof Promise) {
      call.returning();
      // A query that nobody has started is not slow, and one in a Prisma batch is in a transaction.
      const isAwaited = (): boolean =>
        !caller.isHeard || (caller.demand !== undefined && caller.demand.batch === undefined);
      outcome = withSoftTimeout(plan.caches, outcome, function* () {
        return isAwaited() ? yield* call.staleIfSlow() : undefined;
      });
    }
    const result = this.result.returning(outcome);
    // A write may turn out lazy at any call, and to start that too soon would change data.
    const mayBeLazy = this.lazy !== false || (call.writes && !this.isAsync);
    caller.isHeard = call.started
      ? caller.resume !== undefined
      : mayBeLazy && result instanceof Promise;
    return caller.isHeard ? this.onDemand(call, caller, result as Promise<unknown>) : result;
  }

  private onDemand(call: Call, caller: LazyCaller, result: Promise<unknown>): LazyResult {
    return new LazyResult(result, (demand) => {
      // A Prisma batch needs the query itself, so a call that may be answered without one is made
      // again.
      if (demand.batch !== undefined && !caller.resume && call.plan.lookups.length > 0) {
        result.catch(() => undefined);
        const again = new Call(call.settled, this.mode, { uncached: true });
        again.returning();
        return Promise.resolve(this.perform(again, { isHeard: true, demand }, {}));
      }
      caller.demand = demand;
      caller.resume?.();
      return result;
    });
  }

  private *untilWritten(call: Call, caller: LazyCaller, options: CallOptions): Steps<unknown> {
    const [{ writers }] = call.plan.caches;
    writers.begin();
    try {
      const hit = yield* wait(call.lookUp((found) => found));
      return yield* this.steps(call, hit, caller, options);
    } finally {
      writers.end();
    }
  }

  private perform(call: Call, caller: LazyCaller, options: CallOptions): unknown {
    if (call.writes) return run(this.untilWritten(call, caller, options));
    return call.lookUp((hit) =>
      hit ? call.answer(hit) : run(this.steps(call, hit, caller, options)),
    );
  }

  private get mode(): CallMode {
    const { result } = this;
    return result.kind === 'promise' ? PROMISE : result.allowsHits ? SYNCHRONOUS : UNKNOWN;
  }

  private *steps(
    call: Call,
    hit: Entry | undefined,
    caller: LazyCaller,
    options: CallOptions,
  ): Steps<unknown> {
    const { result } = this;
    const turn = yield* wait(call.begin(hit));
    if (turn.kind === 'error') return (yield* call.fail(turn.error)).value;
    if (turn.kind === 'value') {
      const value = turn.take();
      if (call.writes) yield* wait(call.complete(value, undefined));
      return value;
    }

    let value: unknown;
    let objection: unknown;
    try {
      value = call.runBody();
      const kind = result.learn(value);
      objection = result.objection(kind);
      const lazy = kind === 'promise' && isLazy(value);
      this.lazy ||= lazy;
      if (lazy && caller.isHeard && !caller.demand) {
        call.postpone();
        yield new Promise<void>((resume) => LazyResult.onEnd(value, (caller.resume = resume)));
        call.resume();
      }
      // A query of a Prisma batch gives its rows even if a later one fails, and all are rolled back.
      if (caller.demand?.batch !== undefined) yield* wait(call.markUncacheable());
      if (kind === 'promise' || caller.demand?.batch !== undefined)
        value = yield lazy || caller.demand?.batch !== undefined
          ? call.within(() => start(value, caller.demand ?? {}, call.plan.label))
          : Promise.resolve(value);
    } catch (error) {
      return (yield* call.fail(error)).value;
    }
    if (result.kind === 'observable') return observeFirst(call, value, options);
    if (objection) yield* wait(call.stopLoading(ALONE));
    yield* wait(call.complete(value, objection ? undefined : { value, suffix: '' }));
    if (objection) throw objection as Error;
    return value;
  }

  private readonly options: CallOptions = {
    refresh: (scope, { step, cache }, reload) =>
      this.reload(scope, reload, [{ ...step, caches: [cache], condition: undefined }]),
  };
}
