/*
 * A bulk call holds the leases of several keys while its body runs. If that body waits for another
 * bulk call, whose body waits for the first, neither goes on. So the loads that such a body starts
 * share among themselves, and wait for no outsider. Only an AsyncLocalStorage can tell those loads,
 * and on Node 20 and 22 it slows every promise, so it is on only while such a body runs.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Steps } from '../util/steps.js';
import { uniqueId } from '../util/unique-id.js';

export interface BulkScope {
  readonly id: string;
  /** The names of the caches in which the bulk call, or one around it, holds leases. */
  readonly caches: readonly string[];
}

const storage = new AsyncLocalStorage<BulkScope>();
const running = new Set<BulkScope | undefined>();

/** The bulk call whose body the calling code is part of. */
export function currentBulk(): BulkScope | undefined {
  const batch = running.size === 0 ? undefined : storage.getStore();
  return running.has(batch) ? batch : undefined;
}

/** Runs steps, in which `enter` starts the body of a bulk call. */
export function* asBulk<T>(
  caches: readonly string[],
  steps: (enter: <R>(body: () => R) => R) => Steps<T>,
): Steps<T> {
  const batch = { id: uniqueId(), caches: [...caches, ...(currentBulk()?.caches ?? [])] };
  running.add(batch);
  try {
    return yield* steps((body) => storage.run(batch, body));
  } finally {
    running.delete(batch);
    if (running.size === 0) storage.disable();
  }
}
