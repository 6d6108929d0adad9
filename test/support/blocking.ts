import { runInNewContext } from 'node:vm';

/** Runs synchronous work, and stops it if it does not end. jest's own timeout cannot interrupt such work. */
export function unlessEndless<T>(work: () => T, timeout = 30_000): T {
  return runInNewContext('work()', { work }, { timeout });
}
