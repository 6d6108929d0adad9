import type { Fail } from '../failure.js';

/** Java methods by name and number of arguments, as in `substring/2`. */
export type Methods<T> = Record<
  `${string}/${number}`,
  ((receiver: T, args: unknown[], fail: Fail) => unknown) | undefined
>;
