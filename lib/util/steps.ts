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

/** `value.then(next)`, except that it goes on at once with a value that is there. */
export function after<T, R>(
  value: MaybePromise<T>,
  next: (value: T) => MaybePromise<R>,
): MaybePromise<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** `Promise.all`, with no promise where none is needed. */
export function together<T>(results: readonly MaybePromise<T>[]): MaybePromise<T[]> {
  for (const result of results) if (result instanceof Promise) return Promise.all(results);
  return results as T[];
}

/** Runs an operation for each item, side by side, where the results do not matter. */
export function forAll<T>(
  items: readonly T[],
  operation: (item: T) => unknown,
): MaybePromise<unknown> {
  return items.length === 1 ? operation(items[0]) : together(items.map(operation));
}

/** `Promise.all`, except that it rejects only once all have ended, so that no write is still on its way. */
export async function allDone<T>(operations: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(operations);
  return Promise.all(operations);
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

/** Runs several steps side by side, so that a store can serve them in one round trip. */
export function all<T>(list: readonly Steps<T>[]): Steps<T[]> {
  return wait(together(list.map(run)));
}
