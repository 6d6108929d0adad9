/*
 * Each subscription is one call, with the keys that were settled when the method was called. As
 * without a cache, the body runs in the caller's async context, and its source in the subscriber's.
 */
import { AsyncResource } from 'node:async_hooks';
import { defer, Observable } from 'rxjs';
import { run } from '../../util/steps.js';
import { Call, type CallOptions } from '../call.js';
import { SettledCall } from '../settled-call.js';
import { Relay } from './relay.js';

export function observe(settle: () => SettledCall, options: CallOptions): Observable<unknown> {
  try {
    return observeSettled(settle(), options);
  } catch {
    // The error is for the subscriber, who may have the tenant that the caller lacks.
    return defer(() => observeSettled(settle(), options));
  }
}

/**
 * For a call whose body has run already, since its type did not tell that it gives an Observable.
 * That source may be at work, so it is stored only under the leases that were taken before it.
 */
export function observeFirst(
  call: Call,
  source: unknown,
  options: CallOptions,
): Observable<unknown> {
  const later = observeSettled(call.settled, options);
  let isFirst = true;
  call.postpone();
  return defer(() => {
    if (!isFirst) return later;
    isFirst = false;
    call.resume();
    if (call.isAtHome()) return relay(call, () => source);
    void run(call.stray());
    return relayAbroad(call, () => source);
  });
}

function observeSettled(settled: SettledCall, options: CallOptions): Observable<unknown> {
  const caller = new AsyncResource('CachedObservable');
  settled.saveArguments();
  return defer(() => {
    const outer = settled.plan.caches[0].dependencies.current();
    const newCall = (given: CallOptions): Call =>
      caller.runInAsyncScope(() => new Call(settled, { ...given, outer }));
    let call = newCall(options);
    const body = (): unknown => caller.runInAsyncScope(() => call.runBody());
    const isAtHome = call.isAtHome();
    if (!isAtHome) call = newCall({ ...options, uncached: true });
    call.returning();
    return isAtHome ? relay(call, body) : relayAbroad(call, body);
  });
}

function relay(call: Call, body: () => unknown): Observable<unknown> {
  return new Observable((subscriber) => new Relay(call, subscriber).start(body));
}

/**
 * The subscriber is in another partition or transaction than the caller, and the source may work
 * for either. So nothing is stored, and both are evicted from.
 */
function relayAbroad(call: Call, body: () => unknown): Observable<unknown> {
  const inner = relay(call, body);
  try {
    return relay(
      new Call(new SettledCall(call.plan, call.settled.context), { uncached: true }),
      () => inner,
    );
  } catch {
    // The subscriber has no partition.
    return inner;
  }
}
