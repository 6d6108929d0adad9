/*
 * The order of a call is written once, as generators that yield only when they meet a promise. So
 * the same code runs synchronously on memory, and asynchronously on a store that needs it.
 */

export type MaybePromise<T> = T | Promise<T>;

export type Steps<T> = Generator<Promise<unknown>, T, unknown>;

/** `yield* wait(x)` is `await x`, except that it does not pause for a value that is there. */
export function* wait<T>(value: MaybePromise<T>): Steps<T> {
  return value instanceof Promise ? ((yield value) as T) : value;
}

export function run<T>(steps: Steps<T>): MaybePromise<T> {
  const first = steps.next();
  return first.done ? first.value : resume(steps, first.value);
}

async function resume<T>(steps: Steps<T>, awaited: Promise<unknown>): Promise<T> {
  for (;;) {
    let value: unknown;
    let failed = false;
    try {
      value = await awaited;
    } catch (error) {
      value = error;
      failed = true;
    }
    const next = failed ? steps.throw(value) : steps.next(value);
    if (next.done) return next.value;
    awaited = next.value;
  }
}

/** Runs them side by side, so that a shared store can serve them in one round trip. */
export function* all<T>(list: readonly Steps<T>[]): Steps<T[]> {
  const results = list.map(run);
  return results.some((result) => result instanceof Promise)
    ? yield* wait(Promise.all(results))
    : (results as T[]);
}
