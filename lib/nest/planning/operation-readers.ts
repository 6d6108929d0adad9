import type { Scope } from '../../expression/index.js';
import type { Evaluate, Warmup } from '../../invocation/plan.js';
import { toNames, toTags } from '../../keys/key.js';
import { duration, MAX_TIMER, signedDuration } from '../../options/duration.js';
import {
  callable,
  flag,
  invalidOption,
  listOf,
  type Read,
  type Reader,
  readOptions,
  record,
  text,
} from '../../options/readers.js';
import { CachingError } from '../../util/errors.js';
import type { Given } from '../decorators/cached-method.js';

const names: Reader<string[]> = (input, path) => {
  const list = Array.isArray(input) ? listOf(text)(input, path) : [text(input, path)];
  if (list.length === 0) throw invalidOption(path, 'at least one name', input);
  return [...new Set(list)];
};

const expression: Reader<string | Evaluate> = (input, path) => {
  if (typeof input === 'string' || typeof input === 'function') return input as string | Evaluate;
  throw invalidOption(path, 'a SpEL expression or a function', input);
};

const ttl: Reader<Evaluate<number | undefined>> = (input, path) => {
  if (typeof input !== 'function') {
    const milliseconds = duration(input, path);
    return () => milliseconds;
  }
  return (scope: Scope) => {
    const computed = (input as Evaluate)(scope);
    return computed === undefined ? undefined : signedDuration(computed, `The result of ${path}`);
  };
};

const labels =
  (check: (input: unknown) => string[]): Reader<Evaluate> =>
  (input, path) => {
    if (typeof input === 'function') return input as Evaluate;
    const fixed = check(input);
    if (fixed.some((tag) => /^#\w+[.?[]|^#(result|root|[pa]\d+)$/.test(tag))) {
      const message = `${path} is plain text, not SpEL. Use a function, as in ({ result }) => [result.id].`;
      throw new CachingError('INVALID_OPTION', message);
    }
    return () => input;
  };

const tags = labels((input) => toTags(input, undefined));
const dependsOn = labels(toNames);

const keyGenerator = callable<Evaluate>;
const COMMON = { cacheNames: names, key: expression, keyGenerator, condition: expression, tags };

export const STORE_READERS = { ...COMMON, unless: expression, ttl, dependsOn };
export const EVICT_READERS = {
  ...COMMON,
  keys: expression,
  allEntries: flag,
  beforeInvocation: flag,
};
const idOf: Reader<(row: unknown) => unknown> = (input, path) => {
  if (typeof input === 'string') return (row) => (row as Record<string, unknown>)[input];
  if (typeof input === 'function') return input as (row: unknown) => unknown;
  throw invalidOption(path, 'a property name or a function', input);
};

const argumentLists = listOf<unknown[]>((input, path) => {
  if (Array.isArray(input)) return input as unknown[];
  throw invalidOption(path, 'the list of arguments of one call, as in [[1], [2]]', input);
});

const args: Reader<Warmup['args']> = (input, path) => {
  if (typeof input === 'function') {
    return async (instance) =>
      argumentLists(await (input as (instance: object) => unknown)(instance), `${path}()`);
  }
  const lists = argumentLists(input, path);
  return () => Promise.resolve(lists);
};

const every: Reader<number> = (input, path) => {
  const milliseconds = duration(input, path);
  if (milliseconds <= MAX_TIMER || milliseconds === Infinity) return milliseconds;
  throw invalidOption(path, '24 days at most (use @Cron with @CachePut for more)', input);
};

export const EACH_READERS = { cacheNames: names, idOf, key: expression, ttl, tags, dependsOn };
export const WARMUP_READERS = { args, every };
export const CONFIG_READERS = { cacheNames: names, keyGenerator, ttl };

const ONE_MANAGER =
  'Leave it out: an app has one manager. Give a cache its own "store", or a "partition" for tenants.';

/** The attributes of Spring's annotations and of its XML that have no namesake here. */
const FROM_SPRING = new Map([
  ['value', 'Use "cacheNames", or give the names as the first argument.'],
  ['cache', 'Use "cacheNames", or give the names as the first argument.'],
  ['sync', 'Leave it out: concurrent callers always share one load.'],
  ['cacheManager', ONE_MANAGER],
  ['cacheResolver', ONE_MANAGER],
]);

/** Reads `(names?, options?)` or `(options)`. */
export function readGiven<R extends Record<string, Reader<unknown>>>(
  readers: R,
  { first, second }: Given,
  path: string,
): Read<R> {
  if (first === undefined) return readOptions(readers, second, path, FROM_SPRING);
  if (typeof first === 'object' && !Array.isArray(first) && second === undefined) {
    return readOptions(readers, first, path, FROM_SPRING);
  }
  const options = second === undefined ? {} : record(second, path);
  if (options.cacheNames !== undefined) {
    throw new CachingError(
      'INVALID_OPTION',
      `${path} names its caches twice. Leave out cacheNames.`,
    );
  }
  return readOptions(readers, { ...options, cacheNames: first }, path, FROM_SPRING);
}

/** The `ttl` as it was written, of options that `readGiven` has accepted. */
export function writtenTtl({ first, second }: Given): unknown {
  return (Object(second ?? first) as { ttl?: unknown }).ttl;
}
