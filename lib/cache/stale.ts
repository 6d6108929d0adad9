/* Expired entries that stand in for a load. Each is read only when it is needed, so an eviction until then has removed it too. */
import { clearTimeout, setTimeout } from 'node:timers';
import type { Entry } from '../backends/entry.js';
import type { Key } from '../keys/key.js';
import { MAX_TIMER } from '../options/duration.js';
import { type MaybePromise, run, type Steps, wait } from '../util/steps.js';
import type { Accept, CacheCore } from './cache-core.js';
import type { ReadSet } from './dependencies/read-set.js';
import type { CacheTarget } from './reservation.js';

export type StandIn = [Entry, CacheTarget];

/** For a load that has failed. */
export function* findStale(
  targets: readonly CacheTarget[],
  error: unknown,
  accept: Accept,
  outer: ReadSet | undefined,
): Steps<StandIn | undefined> {
  if (isAnswer(error)) return undefined;
  const found = yield* find(targets, ({ cache }) => cache.settings.staleIfError > 0, accept, outer);
  if (found === undefined) return undefined;
  const [{ writtenAt }, { cache, key }] = found;
  const { retryAfter } = cache.settings;
  if (retryAfter > 0)
    cache.resting.set(key.id, { writtenAt, until: cache.clock.now() + retryAfter });
  return found;
}

/** In place of a load, for `retryAfter` since the same entry last stood in for one that failed. */
export function findResting(
  targets: readonly CacheTarget[],
  accept: Accept,
  outer: ReadSet | undefined,
): MaybePromise<StandIn | undefined> {
  if (!targets.some(isResting)) return undefined;
  const isSame = (entry: Entry, key: Key): boolean =>
    accept(entry, key) &&
    targets.some(({ cache }) => cache.resting.get(key.id)?.writtenAt === entry.writtenAt);
  return run(find(targets, isResting, isSame, outer));
}

const isResting = ({ cache, key }: CacheTarget): boolean =>
  cache.settings.retryAfter > 0 &&
  (cache.resting.get(key.id)?.until ?? -Infinity) > cache.clock.now();

/** For a caller who has waited for `staleIfSlow`. */
export function findForSlow(
  targets: readonly CacheTarget[],
  accept: Accept,
  outer: ReadSet | undefined,
): Steps<StandIn | undefined> {
  return find(targets, ({ cache }) => cache.settings.staleIfSlow !== Infinity, accept, outer);
}

/** The cache with the shortest `staleIfSlow`, if any has one. */
export function mostImpatient(caches: readonly CacheCore[]): CacheCore | undefined {
  const [first] = caches.toSorted((a, b) => a.settings.staleIfSlow - b.settings.staleIfSlow || 0);
  return first.settings.staleIfSlow === Infinity ? undefined : first;
}

/** Gives the function that calls it off. */
export function whenSlow({ settings }: CacheCore, task: () => unknown): () => void {
  const timer = setTimeout(task, Math.min(settings.staleIfSlow, MAX_TIMER));
  return () => clearTimeout(timer);
}

/** Gives the result of `work`, or of `standIn` if that is slow. The work then goes on in the background. */
export function unlessSlow<T>(
  cache: CacheCore,
  work: Promise<T>,
  standIn: () => Steps<{ value: T } | undefined>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    let isOver = false;
    const cancel = whenSlow(cache, async () => {
      const found = await run(standIn());
      if (found === undefined || isOver) return;
      resolve(found.value);
      void cache.background.track(
        work.then(
          () => undefined,
          (error) => cache.monitor.error(error),
        ),
      );
    });
    void work.then(resolve, reject).then(() => {
      isOver = true;
      cancel();
    });
  });
}

function* find(
  targets: readonly CacheTarget[],
  applies: (target: CacheTarget) => boolean,
  accept: Accept,
  outer: ReadSet | undefined,
): Steps<StandIn | undefined> {
  for (const target of targets) {
    const entry = applies(target)
      ? yield* wait(target.cache.read(target.key, 'stale', accept))
      : undefined;
    if (entry === undefined) continue;
    outer?.markUncacheable();
    return [entry, target];
  }
  return undefined;
}

/** An `HttpException` below 500, from whichever copy of Nest. */
export function isAnswer(error: unknown): boolean {
  const exception = Object(error) as { getStatus?: () => number };
  return typeof exception.getStatus === 'function' && exception.getStatus() < 500;
}
