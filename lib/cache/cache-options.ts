import type { BackendSettings } from '../backends/backend-context.js';
import { POLICY_NAMES } from '../backends/memory/policy.js';
import { duration, type Duration, unitWarning } from '../options/duration.js';
import {
  byteSize,
  callable,
  count,
  flag,
  fraction,
  invalidOption,
  listOf,
  oneOf,
  orOff,
  type Read,
  type Reader,
  readOptions,
  text,
} from '../options/readers.js';
import type { CacheStore } from '../stores/cache-store.js';
import { readStore } from '../stores/store-options.js';
import { CachingError } from '../util/errors.js';
import { ProblemLog } from './problem-log.js';

/**
 * The settings of one cache. Numbers and flags may also be text, as environment variables are.
 * `undefined` means unset, and `false` switches off an inherited option that has no default.
 */
export interface CacheOptions {
  /** How long an entry lives after it was written. Default: `Infinity`. */
  ttl?: Duration;
  /** How long an entry lives after it was last used. Default: `Infinity`. */
  idle?: Duration;
  /** Shortens each `ttl` by a random part of up to this fraction (0 to 1). Default: 0. */
  jitter?: number | string;
  /** The most entries that this process holds in memory. Default: 10,000. */
  maxEntries?: number | string;
  /** The most bytes of values that this process holds in memory, as an estimate, such as `'64MB'`. Default: no limit. */
  maxBytes?: number | string | false;
  /** Which entry leaves a full cache. Default: `'s3-fifo'`. */
  policy?: 's3-fifo' | 'lru' | 'lfu' | 'fifo' | (string & {});
  /** Whether `null` and `undefined` are stored. Default: `true`. */
  cacheNull?: boolean | string;
  /** How long `null` and `undefined` live. One from `defaults` is capped by the cache's own `ttl`. Default: as `ttl`. */
  nullTtl?: Duration | false;
  /** Whether each caller gets its own copy of a value held in memory. Default: `true`. */
  copy?: boolean | string;
  /** Where entries live, such as `redisStore(client)`. Default, and with `false`: this process's memory. */
  store?: CacheStore | false;
  /** Keeps the hot entries in memory too, in front of `store`. Default: `false`. */
  near?: boolean | string;
  /** Names the current partition, such as a tenant. Each has its own keys and tags. Default: none. */
  partition?: (() => string | undefined) | false;
  /** Whether writes inside a transaction wait for its commit. Default: whether the module follows any. */
  transactionAware?: boolean | string;
  /** How long callers wait for a running load before one of them starts another. Default: `'10s'`. */
  loadWait?: Duration;
  /** A hit older than this is returned at once, and reloaded in the background. Default: never. */
  refreshAfter?: Duration | false;
  /** For how long past its expiry an entry may stand in for a load that fails. Default: not at all. */
  staleIfError?: Duration | false;
  /** After waiting this long for a load, a caller gets the entry that `staleIfError` would give. Default: never. */
  staleIfSlow?: Duration | false;
  /** After an entry has stood in for a failed load, it does so for this long with no new load. Default: not at all. */
  retryAfter?: Duration | false;
  /**
   * The share of hits, from 0 to 1, for which the method runs again in the background, to find stale entries.
   * `ignore` lists paths that may differ, such as `'generatedAt'` or `'items.*.score'`. Default: 0.
   */
  verify?: number | string | { rate: number | string; ignore?: readonly string[] } | false;
  /** Each load notes the cached methods, entries, tables and names that it reads, and its entry goes when they change. With `'rows'`, it stays through writes to other rows. Default: `false`. */
  track?: boolean | string;
  /** Entries of another version are misses. Change it when the shape of the values changes. Default: none. */
  version?: string | number | false;
  /** `false` runs this cache's methods uncached. They still evict from a `store`. Default: `true`. */
  enabled?: boolean | string;
}

export interface CacheSettings extends BackendSettings {
  readonly enabled: boolean;
  readonly track: boolean | 'rows';
  readonly staleIfSlow: number;
  readonly retryAfter: number;
  readonly verify: Verification;
  readonly jitter: number;
  readonly cacheNull: boolean;
  readonly nullTtl: number | undefined;
  readonly store: CacheStore | undefined;
  readonly near: boolean;
  readonly transactionAware: boolean;
  readonly partition: (() => unknown) | undefined;
}

export interface Verification {
  readonly rate: number;
  readonly ignore: readonly string[];
}

const NO_VERIFICATION: Verification = { rate: 0, ignore: [] };

const verify: Reader<Verification> = (input, path) => {
  if (typeof input !== 'object' || input === null)
    return { rate: fraction(input, path), ignore: [] };
  const { rate, ignore = [] } = readOptions({ rate: fraction, ignore: listOf(text) }, input, path);
  return { rate: fraction(rate, `${path}.rate`), ignore };
};

const version: Reader<string> = (input, path) => {
  const given = typeof input === 'string' || Number.isFinite(input) ? String(input).trim() : '';
  if (given !== '') return given;
  throw invalidOption(path, 'a number, or text that is not empty', input);
};

const track: Reader<boolean | 'rows'> = (input, path) => {
  if (typeof input === 'string' && input.trim().toLowerCase() === 'rows') return 'rows';
  try {
    return flag(input, path);
  } catch {
    throw invalidOption(path, 'true or false, or "rows"', input);
  }
};

const lifetime: Reader<number> = (input, path) => {
  const warning = unitWarning(input, path);
  if (warning !== undefined) new ProblemLog().warn(warning);
  return duration(input, path);
};

const READERS = {
  ttl: lifetime,
  idle: lifetime,
  jitter: fraction,
  maxEntries: count,
  maxBytes: orOff(byteSize, Infinity),
  policy: oneOf(POLICY_NAMES),
  cacheNull: flag,
  nullTtl: orOff(lifetime, undefined),
  copy: flag,
  store: orOff(readStore, undefined),
  near: flag,
  partition: orOff(callable<() => unknown>, undefined),
  transactionAware: flag,
  loadWait: duration,
  refreshAfter: orOff(duration, Infinity),
  staleIfError: orOff(duration, 0),
  staleIfSlow: orOff(duration, Infinity),
  retryAfter: orOff(duration, 0),
  verify: orOff(verify, NO_VERIFICATION),
  track,
  version: orOff(version, undefined),
  enabled: flag,
} satisfies Record<keyof CacheOptions, unknown>;

/** The options that were given, checked. */
export type GivenOptions = Read<typeof READERS>;

const DEFAULTS: Omit<CacheSettings, 'keepsAges'> = {
  ttl: Infinity,
  idle: Infinity,
  jitter: 0,
  maxEntries: 10_000,
  maxBytes: Infinity,
  policy: 's3-fifo',
  cacheNull: true,
  nullTtl: undefined,
  copy: true,
  store: undefined,
  near: false,
  partition: undefined,
  transactionAware: false,
  loadWait: 10_000,
  refreshAfter: Infinity,
  staleIfError: 0,
  staleIfSlow: Infinity,
  retryAfter: 0,
  verify: NO_VERIFICATION,
  track: false,
  version: undefined,
  enabled: true,
};

/** What Spring Boot, Caffeine and Ehcache call our options. */
const FROM_JAVA = new Map(
  Object.entries({
    timeToLive: 'Use "ttl".',
    timeToLiveSeconds: 'Use "ttl", with a unit, as in "60s".',
    timeToIdleSeconds: 'Use "idle", with a unit, as in "60s".',
    entryTtl: 'Use "ttl".',
    expireAfterWrite: 'Use "ttl".',
    expireAfterAccess: 'Use "idle".',
    refreshAfterWrite: 'Use "refreshAfter".',
    maximumSize: 'Use "maxEntries".',
    maximumWeight: 'Use "maxBytes".',
    allowNullValues: 'Use "cacheNull".',
  }),
);

/** Whether only a cache has this option. The module has an `enabled` of its own. */
export function isCacheOption(name: string): boolean {
  return name !== 'enabled' && Object.hasOwn(READERS, name);
}

export function readCacheOptions(input: unknown, path: string): GivenOptions {
  return readOptions(READERS, input, path, FROM_JAVA);
}

/** A cache's own options over the defaults. */
export function inherit(defaults: GivenOptions, own: GivenOptions): GivenOptions {
  const given = { ...defaults, ...own };
  // A `nullTtl` that was chosen for other caches must not let this one's nulls outlive its values.
  if (given.nullTtl !== undefined && own.nullTtl === undefined) {
    given.nullTtl = Math.min(given.nullTtl, own.ttl ?? Infinity);
  }
  // Who switches `staleIfError` off wants nothing that builds on it.
  if (own.staleIfError === 0)
    Object.assign(given, {
      staleIfSlow: own.staleIfSlow ?? Infinity,
      retryAfter: own.retryAfter ?? 0,
    });
  return given;
}

export function toSettings(given: GivenOptions, where: string): CacheSettings {
  const settings = { ...DEFAULTS, ...given };
  const { staleIfError, staleIfSlow, retryAfter, refreshAfter, verify } = settings;
  if (staleIfError === 0 && (staleIfSlow !== Infinity || retryAfter > 0)) {
    throw new CachingError(
      'INVALID_OPTION',
      `${where} has ${retryAfter > 0 ? 'retryAfter' : 'staleIfSlow'}, but keeps no expired entry to give. Set "staleIfError" too.`,
    );
  }
  return { ...settings, keepsAges: refreshAfter !== Infinity || retryAfter > 0 || verify.rate > 0 };
}
