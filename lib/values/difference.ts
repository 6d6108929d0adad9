import { isDeepStrictEqual, types } from 'node:util';

/** A property, or a place in a list. */
type PathStep = string | number;

interface Pair {
  readonly a: unknown;
  readonly b: unknown;
  readonly step?: PathStep;
  readonly parent?: Pair;
}

function pathOf(pair: Pair): PathStep[] {
  const path: PathStep[] = [];
  for (let at: Pair | undefined = pair; at?.step !== undefined; at = at.parent) path.push(at.step);
  return path.reverse();
}

/** `*` is any one step, and a place in a list may be left out. */
function matches(pattern: readonly string[], path: readonly PathStep[]): boolean {
  if (pattern.length === 0 || path.length === 0) return pattern.length === path.length;
  const [step, ...rest] = path;
  if ((pattern[0] === '*' || pattern[0] === String(step)) && matches(pattern.slice(1), rest))
    return true;
  return typeof step === 'number' && matches(pattern, rest);
}

/** What it holds, as a list or by name. The keys of a Map are data, so they stay out of the path. */
function partsOf(value: object): unknown[] | Record<string, unknown> | undefined {
  if (Array.isArray(value)) return value as unknown[];
  if (types.isMap(value) || types.isSet(value)) return [...value];
  const isWhole =
    types.isDate(value) ||
    types.isRegExp(value) ||
    types.isAnyArrayBuffer(value) ||
    ArrayBuffer.isView(value);
  if (isWhole || types.isBoxedPrimitive(value)) return undefined;
  if (types.isNativeError(value)) return { ...value, message: value.message };
  const { toJSON } = value as { toJSON?: unknown };
  // Such as a URL, whose state is private.
  if (typeof toJSON === 'function' && Object.keys(value).length === 0)
    return { toJSON: toJSON.call(value) };
  return value as Record<string, unknown>;
}

/** The first path at which two values differ in content, such as `profile.email`. It is empty for the values themselves. */
export function findDifference(
  a: unknown,
  b: unknown,
  ignore: readonly string[],
): string | undefined {
  const patterns = ignore.map((pattern) => pattern.split('.'));
  const seen = new Map<object, Set<object>>();
  const queue: Pair[] = [{ a, b }];
  for (const pair of queue) {
    const { a, b } = pair;
    if (
      Object.is(a, b) ||
      (patterns.length > 0 && patterns.some((pattern) => matches(pattern, pathOf(pair))))
    )
      continue;
    if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null)
      return pathOf(pair).join('.');
    if (seen.get(a)?.has(b)) continue;
    seen.set(a, (seen.get(a) ?? new Set<object>()).add(b));
    const [ours, theirs] = [partsOf(a), partsOf(b)];
    if (!ours || !theirs || Array.isArray(ours) !== Array.isArray(theirs)) {
      if (!isDeepStrictEqual(a, b)) return pathOf(pair).join('.');
    } else if (Array.isArray(ours) && Array.isArray(theirs)) {
      if (ours.length !== theirs.length)
        queue.push({ a: ours.length, b: theirs.length, step: 'length', parent: pair });
      for (let step = 0; step < Math.min(ours.length, theirs.length); step++)
        queue.push({ a: ours[step], b: theirs[step], step, parent: pair });
    } else {
      for (const step of new Set([...Object.keys(ours), ...Object.keys(theirs)]))
        queue.push({
          a: Reflect.get(ours, step),
          b: Reflect.get(theirs, step),
          step,
          parent: pair,
        });
    }
  }
  return undefined;
}
