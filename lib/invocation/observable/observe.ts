/*
 * Each subscription is one call, with the keys that were settled when the method was called. As
 * without a cache, the body runs in the caller's async context, and its source in the subscriber's.
 */
import { AsyncResource } from 'node:async_hooks';
import { defer, Observable } from 'rxjs';
import { Call, type CallOptions } from '../call.js';
import { SettledCall } from '../settled-call.js';
import { OBSERVABLE, Relay } from './relay.js';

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
    if (call.isInSameContext()) return relay(call, () => source);
    void call.markUncacheable();
    return relayAcrossContexts(call, () => source);
  });
}

function observeSettled(settled: SettledCall, options: CallOptions): Observable<unknown> {
  const caller = new AsyncResource('CachedObservable');
  settled.guard.save(settled.isWrite);
  return defer(() => {
    const outer = settled.plan.caches[0].tracking.current();
    const newCall = (given: CallOptions): Call =>
      caller.runInAsyncScope(() => new Call(settled, OBSERVABLE, { ...given, outer }));
    let call = newCall(options);
    const body = (): unknown => caller.runInAsyncScope(() => call.runBody());
    const isInSameContext = call.isInSameContext();
    if (!isInSameContext) call = newCall({ ...options, uncached: true });
    call.returning();
    return isInSameContext ? relay(call, body) : relayAcrossContexts(call, body);
  });
}

function relay(call: Call, body: () => unknown): Observable<unknown> {
  return new Observable((subscriber) => new Relay(call, subscriber).start(body));
}

/**
 * The subscriber is in another partition or transaction than the caller, and the source may work
 * for either. So nothing is stored, and both are evicted from.
 */
function relayAcrossContexts(call: Call, body: () => unknown): Observable<unknown> {
  const inner = relay(call, body);
  try {
    return relay(
      new Call(new SettledCall(call.plan, call.settled.context), OBSERVABLE, { uncached: true }),
      () => inner,
    );
  } catch {
    // The subscriber has no partition.
    return inner;
  }
}
