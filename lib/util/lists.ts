export const NONE: readonly never[] = [];

/** The list with one more item. Most lists of a call have just one, and `push` would make room for seventeen. */
export function plus<T>(list: readonly T[], item: T): readonly T[] {
  return list.length === 0 ? [item] : [...list, item];
}
