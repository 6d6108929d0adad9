import { isObservable, lastValueFrom } from 'rxjs';
import { isSingle } from '../cache/cache-core.js';
import type { Scope } from '../expression/index.js';
import { toKey } from '../keys/key.js';
import { ABSENT } from '../stores/region.js';
import { run, type Steps } from '../stores/steps.js';
import { Call, type Manner, type Refresh } from './call.js';
import { CacheStatus, setCacheStatus, takeRequest } from './http.js';
import { observe } from './observable.js';
import type { Plan, StoreStep } from './plan.js';
import { KindOfResult } from './result-kind.js';
import { scopeOf } from './context.js';
import type { Reload, Runner } from './runner.js';
import { Shortcut } from './shortcut.js';

const PROMISE: Manner = { ifBusy: 'wait', accept: isSingle };
const SYNCHRONOUS: Manner = { ifBusy: 'load', accept: isSingle };
const UNKNOWN: Manner = { ifBusy: 'load', accept: () => false };

/** Runs a method through `Call`, and keeps the kind of its result: value, promise or Observable. */
export class MethodRunner implements Runner {
  private readonly result: KindOfResult;
  private readonly shortcut: Shortcut | undefined;

  constructor(readonly plan: Plan) {
    this.result = new KindOfResult(plan);
    this.shortcut = Shortcut.of(plan);
  }

  invoke(target: unknown, args: unknown[]): unknown {
    const { plan, result, shortcut } = this;
    const { kind } = result;
    const request =
      plan.requestIndex === undefined ? undefined : takeRequest(args, plan.requestIndex);
    try {
      if (shortcut === undefined || kind === undefined || kind === 'observable') {
        return this.call(scopeOf(plan, target, args, request));
      }
      const key = shortcut.key(target, args, request);
      const hit = shortcut.peek(key);
      if (hit === ABSENT) return this.call(scopeOf(plan, target, args, request), { value: key });
      if (request !== undefined) setCacheStatus(request, CacheStatus.hit);
      return kind === 'promise' ? Promise.resolve(hit) : hit;
    } catch (error) {
      return result.throwing(error);
    }
  }

  async reload(scope: Scope, reload: Reload, lookups = this.plan.lookups): Promise<void> {
    const plan: Plan = { ...this.plan, lookups, evictionsBefore: [], puts: [], evictions: [] };
    const result = await this.drive(scope, () => new Call(plan, scope, { reload }));
    if (isObservable(result)) await lastValueFrom(result, { defaultValue: undefined });
  }

  private call(scope: Scope, firstKey?: { value: unknown }): unknown {
    return this.drive(scope, () => new Call(this.plan, scope, { firstKey, refresh: this.refresh }));
  }

  private drive(scope: Scope, newCall: () => Call): unknown {
    const body = (): unknown => this.plan.body.apply(scope.target, scope.args as unknown[]);
    if (this.result.kind === 'observable') return observe(this.plan, newCall, body);
    return this.result.returning(run(this.steps(newCall, body)));
  }

  private *steps(newCall: () => Call, body: () => unknown): Steps<unknown> {
    const { result } = this;
    const call = newCall();
    const turn = yield* call.begin(
      result.kind === 'promise' ? PROMISE : result.allowsHits ? SYNCHRONOUS : UNKNOWN,
    );
    if (turn.kind === 'error') return (yield* call.fail(turn.error)).value;
    if (turn.kind === 'value') {
      const value = turn.take();
      if (call.writes) yield* call.complete(value, undefined);
      return value;
    }

    let value: unknown;
    let objection: unknown;
    try {
      value = body();
      const kind = result.learn(value);
      objection = result.objection(kind);
      if (kind === 'promise') value = yield Promise.resolve(value);
    } catch (error) {
      return (yield* call.fail(error)).value;
    }
    if (result.kind === 'observable') {
      yield* call.stopLoading({ kind: 'retry' });
      return observe(this.plan, newCall, () => value);
    }
    if (objection) yield* call.stopLoading({ kind: 'alone' });
    yield* call.complete(value, objection ? undefined : { value, suffix: '' });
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
}
