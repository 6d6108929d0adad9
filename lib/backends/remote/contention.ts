import { setTimeout as sleep } from 'node:timers/promises';
import { CachingError } from '../../util/errors.js';

const MAX_ATTEMPTS = 32;
const EAGER_ATTEMPTS = 3;
const LONGEST_PAUSE = 64;

/** Called after a swap has lost to another writer. Pauses after a few losses, and gives up after many. */
export async function backOff(attempt: number): Promise<void> {
  if (attempt >= MAX_ATTEMPTS) {
    throw new CachingError(
      'STORE_UNAVAILABLE',
      `a key changed ${attempt} times while it was being written.`,
    );
  }
  if (attempt >= EAGER_ATTEMPTS)
    await sleep(Math.random() * Math.min(2 ** (attempt - EAGER_ATTEMPTS + 1), LONGEST_PAUSE));
}
