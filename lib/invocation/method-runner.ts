import { types } from 'node:util';
import { isObservable, lastValueFrom } from 'rxjs';
import { isAbsent } from '../backends/backend.js';
import type { Entry } from '../backends/entry.js';
import { type CacheCore, isSingle } from '../cache/cache-core.js';
import type { Dependencies } from '../cache/dependencies/dependencies.js';
import type { IfBusy, Role } from '../cache/load.js';
import { mostImpatient, unlessSlow } from '../cache/stale.js';
import type { Scope } from '../expression/index.js';
import { toKey } from '../keys/key.js';
import { run, type Steps, wait } from '../util/steps.js';
import { Call, type CallMode, type CallOptions } from './call.js';
import { scopeOf } from './context.js';
import { type Demand, isLazy, LazyResult, start } from './lazy-result.js';
import type { Refresh } from './lookups.js';
import { observe, observeFirst } from './observable/observe.js';
import type { Plan, StoreStep } from './plan.js';
import { CacheStatus, setCacheStatus, takeRequest } from './request.js';
import { KindOfResult } from './result-kind.js';
import type { Reload, Runner } from './runner.js';
import { SettledCall } from './settled-call.js';
import { Shortcut } from './shortcut.js';

const PROMISE: CallMode = { ifBusy: 'wait', accept: isSingle };
const SYNCHRONOUS: CallMode = { ifBusy: 'load', accept: isSingle };
const UNKNOWN: CallMode = { ifBusy: 'load', accept: () => false };

/** What the caller of a method that may be lazy has done with its result so far. */
interface LazyCaller {
  /** Whether the caller can still tell us. If not, a lazy result is started at once. */
  isHeard: boolean;
  demand?: Demand;
  /** Set while a lazy result waits for its caller. */
  resume?: () => void;
}

/** Runs a method through `Call`, and keeps the kind of its result: value, promise or Observable. */
export class MethodRunner implements Runner {
  private readonly result: KindOfResult;
  private readonly shortcut: Shortcut | undefined;
  /** Whether it has given a lazy result. Not known until it has run, unless it is `async`. */
  private lazy: boolean | undefined;
  private readonly isAsync: boolean;
  private readonly dependencies: Dependencies;
  private readonly impatient: CacheCore | undefined;

  constructor(readonly plan: Plan) {
    this.result = new KindOfResult(plan);
    this.shortcut = Shortcut.of(plan);
    this.impatient = mostImpatient(plan.caches);
    this.dependencies = plan.caches[0].dependencies;
    this.isAsync = types.isAsyncFunction(plan.body);
    if (this.isAsync) this.lazy = false;
  }

  invoke(target: unknown, args: unknown[]): unknown {
    const { plan, shortcut, dependencies } = this;
    const { kind } = this.result;
    const request =
      plan.requestIndex === undefined ? undefined : takeRequest(args, plan.requestIndex);
    const mayPeek =
      dependencies.alerts === 0 || plan.lookups.length === 0 || dependencies.noticeCall(plan.label);
    try {
      if (
        !mayPeek ||
        shortcut === undefined ||
        kind === undefined ||
        kind === 'observable' ||
        this.lazy
      )
        return this.callWith(target, args, request);
      const key = shortcut.key(target, args, request);
      const hit = shortcut.peek(key);
      if (isAbsent(hit)) return this.callWith(target, args, request, { value: key });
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
    const call = new Call(new SettledCall(plan, scope, firstKey), options);
    const order: LazyCaller = { isHeard: true };
    let outcome = this.perform(call, order, options);
    if (outcome instanceof Promise) {
      call.returning();
      // A query that nobody has started is not slow, and one in a batch is in a transaction.
      const isAwaited = (): boolean =>
        !order.isHeard || (order.demand !== undefined && order.demand.batch === undefined);
      if (this.impatient)
        outcome = unlessSlow(this.impatient, outcome, function* () {
          return isAwaited() ? yield* call.standIn() : undefined;
        });
    }
    const result = this.result.returning(outcome);
    // A write may turn out lazy at any call, and to start that too soon would change data.
    const mayBeLazy = this.lazy !== false || (call.writes && !this.isAsync);
    order.isHeard = call.started
      ? order.resume !== undefined
      : mayBeLazy && result instanceof Promise;
    return order.isHeard ? this.onDemand(call, order, result as Promise<unknown>) : result;
  }

  private onDemand(call: Call, order: LazyCaller, result: Promise<unknown>): LazyResult {
    return new LazyResult(result, (demand) => {
      // A batch needs the query itself, so a call that may be answered without it is made again.
      if (demand.batch !== undefined && !order.resume && call.plan.lookups.length > 0) {
        result.catch(() => undefined);
        const again = new Call(call.settled, { uncached: true });
        again.returning();
        return Promise.resolve(this.perform(again, { isHeard: true, demand }, {}));
      }
      order.demand = demand;
      order.resume?.();
      return result;
    });
  }

  private *untilWritten(call: Call, order: LazyCaller, options: CallOptions): Steps<unknown> {
    const [{ writers }] = call.plan.caches;
    writers.begin();
    try {
      const { accept, ifBusy } = this.mode;
      const hit = yield* wait(call.lookUp(accept, (found) => found));
      return yield* this.steps(call, hit, ifBusy, order, options);
    } finally {
      writers.end();
    }
  }

  private perform(call: Call, order: LazyCaller, options: CallOptions): unknown {
    if (call.writes) return run(this.untilWritten(call, order, options));
    const { accept, ifBusy } = this.mode;
    return call.lookUp(accept, (hit) =>
      hit ? call.answer(hit) : run(this.steps(call, hit, ifBusy, order, options)),
    );
  }

  private get mode(): CallMode {
    const { result } = this;
    return result.kind === 'promise' ? PROMISE : result.allowsHits ? SYNCHRONOUS : UNKNOWN;
  }

  private *steps(
    call: Call,
    hit: Entry | undefined,
    ifBusy: IfBusy,
    order: LazyCaller,
    options: CallOptions,
  ): Steps<unknown> {
    const { result } = this;
    const beginning = call.begin(hit, ifBusy);
    const role = beginning instanceof Promise ? ((yield beginning) as Role) : beginning;
    if (role.kind === 'error') return (yield* call.fail(role.error)).value;
    if (role.kind === 'value') {
      const value = role.take();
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
      if (lazy && order.isHeard && !order.demand) {
        call.postpone();
        yield new Promise<void>((resume) => LazyResult.onEnd(value, (order.resume = resume)));
        call.resume();
      }
      // A query of a batch gives its rows even if a later one fails, and all are rolled back.
      if (order.demand?.batch !== undefined) yield* call.stray();
      if (kind === 'promise' || order.demand?.batch !== undefined)
        value = yield lazy || order.demand?.batch !== undefined
          ? call.within(() => start(value, order.demand ?? {}, call.plan.label))
          : Promise.resolve(value);
    } catch (error) {
      return (yield* call.fail(error)).value;
    }
    if (result.kind === 'observable') return observeFirst(call, value, options);
    if (objection) yield* call.stopLoading({ kind: 'alone' });
    const completing = call.complete(value, objection ? undefined : { value, suffix: '' });
    if (completing instanceof Promise) yield completing;
    if (objection) throw objection as Error;
    return value;
  }

  private readonly refresh: Refresh = (scope, step, cache, id) => {
    const reload: Reload = { youngerThan: cache.settings.refreshAfter, ifBusy: 'skip' };
    const only: StoreStep = {
      ...step,
      caches: [cache],
      // The caller has its answer and may change its arguments, and the entry must stay in its partition.
      condition: (now) => toKey(step.key(now), cache.partition()).id === id,
    };
    cache.refresher.request([id], () => this.reload(scope, reload, [only]));
  };

  private readonly options: CallOptions = { refresh: this.refresh };
}
