/*
 * A batch holds the leases of several keys while its body runs. If that body waits for another
 * batch, whose body waits for it, neither goes on. So the loads that a batch's body starts share
 * among themselves, and wait for no outsider. Only an AsyncLocalStorage can tell those loads, and on
 * Node 20 and 22 it slows every promise, so it is on only while such a body runs.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Steps } from '../util/steps.js';
import { uniqueId } from '../util/unique-id.js';

export interface BulkScope {
  readonly id: string;
  /** The names of the caches in which it, or a batch around it, holds leases. */
  readonly caches: readonly string[];
}

const storage = new AsyncLocalStorage<BulkScope>();
const running = new Set<BulkScope | undefined>();

/** The batch whose body the calling code is part of. */
export function currentBulk(): BulkScope | undefined {
  const batch = running.size === 0 ? undefined : storage.getStore();
  return running.has(batch) ? batch : undefined;
}

/** Runs steps, in which `enter` starts the body of a batch. */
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
