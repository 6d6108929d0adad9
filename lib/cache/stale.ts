import type { Entry } from '../regions/entry.js';
import { type Steps, wait } from '../steps.js';
import type { Accept } from './cache-core.js';
import type { Reads } from './dependencies/reads.js';
import type { Target } from './reservation.js';

/**
 * Finds an expired entry to stand in for a load that failed. It is read only now, so an eviction
 * during the load has removed it too.
 */
export function* findStale(
  targets: readonly Target[],
  error: unknown,
  accept: Accept,
  outer: Reads | undefined,
): Steps<[Entry, Target] | undefined> {
  if (isAnswer(error)) return undefined;
  for (const target of targets) {
    if (target.cache.settings.staleIfError === 0) continue;
    const entry = yield* wait(target.cache.read(target.key, 'stale', accept));
    if (entry === undefined) continue;
    outer?.spoil();
    return [entry, target];
  }
  return undefined;
}

/** An `HttpException` below 500, from whichever copy of Nest. */
export function isAnswer(error: unknown): boolean {
  const exception = Object(error) as { getStatus?: () => number };
  return typeof exception.getStatus === 'function' && exception.getStatus() < 500;
}
