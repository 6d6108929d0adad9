const ARGUMENTS = Symbol.for('nestjs-caching:arguments');

/**
 * The default key of a call with these arguments.
 *
 * @example cache.evict(argsKey(7, 'en')) // removes what find(7, 'en') stored
 */
export function argsKey(...args: unknown[]): object {
  return { [ARGUMENTS]: args };
}

/** The arguments that `argsKey` was given, if it made this value. */
export function argumentsOf(value: unknown): unknown[] | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  return (value as { [ARGUMENTS]?: unknown[] })[ARGUMENTS];
}
