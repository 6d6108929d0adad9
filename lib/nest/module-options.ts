import type { FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import {
  type CacheOptions,
  type GivenOptions,
  isCacheOption,
  readCacheOptions,
} from '../cache/cache-options.js';
import type { RegistrySettings } from '../cache/cache-registry.js';
import type { Evaluate } from '../invocation/plan.js';
import { type Clock, systemClock } from '../options/clock.js';
import {
  callable,
  flag,
  implementing,
  listOf,
  type Reader,
  readOptions,
  record,
  text,
} from '../options/readers.js';
import type { ChangeSource, FollowingSource } from '../tracking/change-source.js';
import type { InstallableSource, TransactionSource } from '../transactions/transaction-source.js';
import { CachingError, quote } from '../util/errors.js';
import { type ClassOf, type ClassOption, ClassRegistry } from '../values/index.js';
import type { CallContext } from './decorators/operation-options.js';
import type { PlannerSettings } from './planning/planner.js';
import { type CacheAdvice, type GivenAdvice, readAdvice } from './wiring/advice.js';

/** The options of `CachingModule.forRoot()`. */
export interface CachingModuleOptions {
  /** Options for all caches. Default: none. */
  defaults?: CacheOptions;
  /** The named caches. Default: none. */
  caches?: Record<string, CacheOptions>;
  /** Whether an undeclared name gets a cache made from `defaults`. Default: only if none is declared. */
  createUnknownCaches?: boolean | string;
  /** Replaces the default key of every method. */
  keyGenerator?: (context: CallContext) => unknown;
  /** Caches providers that you cannot annotate, in this app only. Default: none. */
  advice?: readonly CacheAdvice[];
  /** Where transactions come from, such as `typeOrmTransactions(dataSource)`. Default: none. */
  transactions?: readonly TransactionSource[];
  /** Where writes to tables are heard from, such as `typeOrmChanges(dataSource)`. Default: none. */
  changes?: readonly ChangeSource[];
  /** Bare classes, which stores of bytes then know from the start, and how to cache those with hidden state. */
  classes?: readonly (ClassOf<unknown> | ClassOption)[];
  /** `false` runs every method uncached, and opens no connection. Default: `true`. */
  enabled?: boolean | string;
  /** `false` leaves the request pipeline alone: no `request`, no `Cache-Status`. Default: `true`. */
  http?: boolean | string;
  /** The source of time, for tests. Default: `Date.now`, which follows fake timers. */
  clock?: Clock;
}

/** What `useClass` and `useExisting` name. */
export interface CachingOptionsFactory {
  createCachingOptions(): CachingModuleOptions | Promise<CachingModuleOptions>;
}

/** The options of `CachingModule.forRootAsync()`. Give one of `useFactory`, `useClass` and `useExisting`. */
export interface CachingModuleAsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory?: FactoryProvider<CachingModuleOptions>['useFactory'];
  useClass?: Type<CachingOptionsFactory>;
  useExisting?: Type<CachingOptionsFactory> | string | symbol;
  /** As in `forRoot()`. It goes here, because Nest must know it before the factory runs. */
  http?: boolean | string;
}

/** @internal */
export type ModuleSettings = RegistrySettings &
  PlannerSettings & { advice: readonly GivenAdvice[] };

export const readCaches: Reader<Map<string, GivenOptions>> = (input, path) =>
  new Map(
    Object.entries(record(input, path)).map(([name, options]) => [
      text(name, `A name in ${path}`),
      readCacheOptions(options, /^\w+$/.test(name) ? `${path}.${name}` : `${path}[${quote(name)}]`),
    ]),
  );

const READERS = {
  defaults: readCacheOptions,
  caches: readCaches,
  createUnknownCaches: flag,
  keyGenerator: callable<Evaluate>,
  transactions: listOf(
    implementing<InstallableSource>(
      ['install'],
      'a source, such as typeOrmTransactions(dataSource)',
    ),
  ),
  changes: listOf(
    implementing<FollowingSource>(['follow'], 'a source, such as typeOrmChanges(dataSource)'),
  ),
  advice: listOf(readAdvice),
  classes: (input: unknown) => new ClassRegistry(input),
  enabled: flag,
  http: flag,
  clock: implementing<Clock>(['now'], 'an object with a now() method'),
} satisfies Record<keyof CachingModuleOptions, unknown>;

/** Nest's own `CacheModule` takes these at the top, where the nearest name would be no help. */
function refuseMisplaced(input: unknown): void {
  const name = Object.keys(input ?? {}).find(
    (key) => key === 'isGlobal' || (isCacheOption(key) && !(key in READERS)),
  );
  if (name === undefined) return;
  const advice = name === 'isGlobal' ? 'It is always global.' : 'Put it in "defaults".';
  throw new CachingError('INVALID_OPTION', `CachingModule has no option ${quote(name)}. ${advice}`);
}

/** @internal */
export function readModuleOptions(input: unknown, http: boolean): ModuleSettings {
  refuseMisplaced(input);
  const given = readOptions(READERS, input, 'CachingModule');
  if ((given.http ?? http) !== http) {
    const message =
      'CachingModule.forRootAsync() takes "http" beside useFactory, not in its result.';
    throw new CachingError('INVALID_OPTION', message);
  }
  return {
    defaults: {},
    caches: new Map(),
    createUnknownCaches: undefined,
    keyGenerator: undefined,
    advice: [],
    transactions: undefined,
    changes: [],
    classes: new ClassRegistry(undefined),
    enabled: true,
    clock: systemClock,
    ...given,
    http,
  };
}

/** The provider that a testing module replaces, to change settings whatever the options say. */
export const OVERRIDES = Symbol.for('nestjs-caching:overrides');

/** @internal */
export type Overrides = Partial<Pick<RegistrySettings, 'clock' | 'memoryOnly' | 'verifiesAll'>>;
