import { isObservable } from 'rxjs';
import { type CacheCore, isSingle } from '../cache/cache-core.js';
import { run, type Steps } from '../stores/steps.js';
import type { Invoker } from '../decorators/binding.js';
import type { ResultKind } from '../decorators/declared-kind.js';
import { locate } from '../errors.js';
import type { Scope } from '../expression/index.js';
import { isPlainKey, toKey } from '../keys/key.js';
import { ABSENT } from '../stores/region.js';
import { Call, type Manner } from './call.js';
import { CacheStatus, type Request, setCacheStatus, takeRequest } from './http.js';
import { observe } from './observable.js';
import type { Plan, StoreStep } from './plan.js';
import { mustBeAsync } from './planning/compile-plan.js';

const PROMISE: Manner = { patient: true, accept: isSingle };
const SYNCHRONOUS: Manner = { patient: false, accept: isSingle };
/** A hit could not be given the right form, so the body runs once to show what it returns. */
const UNKNOWN: Manner = { patient: false, accept: () => false };

/** For each cache, whether every method that has run on it was synchronous. */
const onlySynchronous = new WeakMap<CacheCore, boolean>();

/** Runs one method of one class, and keeps the kind of its result: value, promise or Observable. */
export class MethodRunner implements Invoker {
  private kind: ResultKind | undefined;
  /** The lookup, if a hit in memory is all that a call may need. */
  private readonly onlyStep: StoreStep | undefined;

  constructor(readonly plan: Plan) {
    const { lookups, puts, evictions, evictionsBefore, caches } = plan;
    this.kind = plan.declaredKind ?? (plan.synchronous ? undefined : 'promise');
    const alone =
      lookups.length === 1 && puts.length + evictions.length + evictionsBefore.length === 0;
    const simple = alone && caches.length === 1 && lookups[0].condition === undefined;
    this.onlyStep = simple && caches[0].region.peek ? lookups[0] : undefined;
  }

  invoke(target: unknown, args: unknown[]): unknown {
    const { plan, kind, onlyStep } = this;
    const request = takeRequest(args, plan.requestIndex);
    const scope: Scope = { args, result: undefined, target, methodName: plan.methodName, request };
    if (kind === 'observable') return this.observe(scope, () => this.runBody(scope));
    try {
      if (onlyStep === undefined || kind === undefined) return this.call(scope);
      const key = this.keyOf(onlyStep, scope);
      const hit = this.peek(key, request);
      if (hit === ABSENT) return this.call(scope, { value: key });
      return kind === 'promise' ? Promise.resolve(hit) : hit;
    } catch (error) {
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as it is
      if (this.kind === 'promise') return Promise.reject(error);
      throw error;
    }
  }

  private keyOf(step: StoreStep, scope: Scope): unknown {
    try {
      return step.key(scope);
    } catch (error) {
      throw locate(error, this.plan.label);
    }
  }

  /** The one shortcut past `Call`: a plain hit in memory. */
  private peek(value: unknown, request: Request | undefined): unknown {
    const cache = this.plan.caches[0];
    let id = value as string | number;
    let variant = '';
    if (cache.settings.partition !== undefined || !isPlainKey(value)) {
      try {
        ({ id, variant } = toKey(value, cache.partition()));
      } catch (error) {
        throw locate(error, this.plan.label);
      }
    }
    const hit = cache.current().peek(id, variant);
    if (hit !== ABSENT && request !== undefined) setCacheStatus(request, CacheStatus.hit);
    return hit;
  }

  private call(scope: Scope, firstKey?: { value: unknown }): unknown {
    const result = run(this.steps(scope, firstKey));
    return this.kind === 'promise' ? Promise.resolve(result) : result;
  }

  private *steps(scope: Scope, firstKey?: { value: unknown }): Steps<unknown> {
    const { plan } = this;
    const call = new Call(plan, scope);
    const turn = yield* call.begin(this.manner(), firstKey);
    if (turn.kind === 'error') throw turn.error;
    if (turn.kind === 'value') {
      const value = turn.take();
      if (call.writes) yield* call.complete(value, undefined);
      return value;
    }

    let result: unknown;
    let kind: ResultKind;
    try {
      result = this.runBody(scope);
      kind = this.learn(result);
      if (kind === 'promise') result = yield Promise.resolve(result);
    } catch (error) {
      yield* call.fail(error);
      throw error;
    }
    if (this.kind === 'observable') {
      yield* call.stopLoading({ kind: 'retry' });
      return this.observe(scope, () => result);
    }
    const wrongKind = !plan.synchronous && plan.declaredKind === undefined && kind !== 'promise';
    if (wrongKind) yield* call.stopLoading({ kind: 'alone' });
    yield* call.complete(result, wrongKind ? undefined : { value: result, suffix: '' });
    if (!wrongKind) return result;
    throw locate(
      mustBeAsync(plan.caches.find(({ region }) => !region.synchronous) as CacheCore),
      plan.label,
    );
  }

  private manner(): Manner {
    if (this.kind !== undefined) return this.kind === 'promise' ? PROMISE : SYNCHRONOUS;
    // A return type that names no promise, beside methods that are all synchronous, is one too.
    const { unannotated, caches } = this.plan;
    return !unannotated &&
      caches.every((cache) => onlySynchronous.get(cache) !== false) &&
      caches.some((cache) => onlySynchronous.get(cache))
      ? SYNCHRONOUS
      : UNKNOWN;
  }

  private learn(result: unknown): ResultKind {
    const isThenable = typeof (result as PromiseLike<unknown> | undefined)?.then === 'function';
    const kind = isThenable ? 'promise' : isObservable(result) ? 'observable' : 'value';
    if (this.kind !== 'promise') this.kind = kind;
    for (const cache of this.plan.caches) {
      onlySynchronous.set(cache, this.kind === 'value' && onlySynchronous.get(cache) !== false);
    }
    return kind;
  }

  private observe(scope: Scope, body: () => unknown): unknown {
    return observe(this.plan, () => new Call(this.plan, scope), body);
  }

  private runBody({ target, args }: Scope): unknown {
    return this.plan.body.apply(target, args as unknown[]);
  }
}
