/* `staleIfSlow`: a caller that has waited so long gets a stale entry, and its load goes on in the background. */
import { clearTimeout, setTimeout } from 'node:timers';
import { MAX_TIMER } from '../../options/duration.js';
import { run, type Steps } from '../../util/steps.js';
import type { CacheCore } from '../cache-core.js';

/** The shortest `staleIfSlow` of these caches, or `Infinity`. */
export const softTimeoutOf = (caches: readonly CacheCore[]): number =>
  caches.reduce((shortest, { settings }) => Math.min(shortest, settings.staleIfSlow), Infinity);

/** Runs a task after a soft timeout. Gives the function that calls it off. */
export function afterSoftTimeout(timeout: number, task: () => unknown): () => void {
  const timer = setTimeout(task, Math.min(timeout, MAX_TIMER));
  return () => clearTimeout(timer);
}

/** Gives the result of `work`, or what `fallback` finds once the soft timeout of these caches has passed. */
export function withSoftTimeout<T>(
  caches: readonly CacheCore[],
  work: Promise<T>,
  fallback: () => Steps<{ value: T } | undefined>,
): Promise<T> {
  const timeout = softTimeoutOf(caches);
  if (timeout === Infinity) return work;
  const { background, monitor } = caches.find(
    ({ settings }) => settings.staleIfSlow === timeout,
  ) as CacheCore;
  return new Promise((resolve, reject) => {
    let isOver = false;
    const cancel = afterSoftTimeout(timeout, async () => {
      const found = await run(fallback());
      if (found === undefined || isOver) return;
      resolve(found.value);
      void background.track(
        work.then(
          () => undefined,
          (error) => monitor.error(error),
        ),
      );
    });
    void work.then(resolve, reject).then(() => {
      isOver = true;
      cancel();
    });
  });
}
