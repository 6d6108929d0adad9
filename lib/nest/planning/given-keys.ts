/* What the boot can tell of a method's keys without running them. */
import type { Evaluate, Plan } from '../../invocation/plan.js';
import { sourceOf } from '../../values/ancestry.js';
import { configsOf } from '../decorators/cache-config.js';
import type { CachedMethod } from '../decorators/cached-method.js';
import { isLookup } from './compile-plan.js';
import { CONFIG_READERS, readGiven } from './operation-readers.js';

/** One operation's key as the user wrote it. */
export interface GivenKey {
  readonly reads: boolean;
  readonly cacheNames: readonly string[] | undefined;
  /** SpEL, a function, or `undefined` for the default key. */
  readonly key: string | Evaluate | undefined;
  /** Whether it evicts by tags or clears, and so has no key. */
  readonly sweeps: boolean;
}

interface Options {
  cacheNames?: string | string[];
  key?: string | Evaluate;
  keys?: string | Evaluate;
  keyGenerator?: Evaluate;
  tags?: unknown;
  allEntries?: boolean;
}

/** Call it after the plan is compiled, which checks the options. */
export function givenKeysOf(
  prototype: object,
  { operations }: CachedMethod,
  keyGenerator: Evaluate | undefined,
): GivenKey[] {
  const config: Options = { keyGenerator };
  for (const given of configsOf(prototype))
    Object.assign(config, readGiven(CONFIG_READERS, given, '@CacheConfig'));

  return operations
    .filter(({ decorator }) => decorator !== 'CacheWarmup')
    .map(({ decorator, first, second }) => {
      const named = typeof first === 'string' || Array.isArray(first);
      const options = ((named ? second : (first ?? second)) ?? {}) as Options;
      const names = named
        ? (first as string | string[])
        : (options.cacheNames ?? config.cacheNames);
      return {
        reads: isLookup(decorator),
        cacheNames: names === undefined ? undefined : [names].flat(),
        key: options.key ?? options.keys ?? options.keyGenerator ?? config.keyGenerator,
        sweeps: decorator === 'CacheEvict' && Boolean(options.tags ?? options.allEntries),
      };
    });
}

export function textOf(key: string | Evaluate): string {
  return typeof key === 'string' ? key : sourceOf(key);
}

/** Whether a key is surely not what `argsKey` makes. SpEL cannot call it, nor can a function that calls nothing. */
export function isSingleValue({ key }: GivenKey): boolean {
  if (typeof key !== 'function') return key !== undefined;
  const body = sourceOf(key).replace(/^[^(]*\(/, '');
  return !/[\w$)\]]\(|argsKey|native code/.test(body.replace(/\b(?:String|Number)\(/g, ''));
}

const blind = new WeakSet<Plan>();

/** Remembers a plan that looks up a key which leaves out the instance. */
export function noteInstanceUse(plan: Plan, keys: readonly GivenKey[]): void {
  const namesInstance = ({ key }: GivenKey): boolean =>
    key !== undefined && /(?<![#\w])target\b/.test(textOf(key));
  if (keys.some((given) => given.reads && !namesInstance(given))) blind.add(plan);
}

/** Whether all instances of the class share the entries of this method. */
export function ignoresInstance(plan: Plan): boolean {
  return blind.has(plan);
}
