import {
  type DynamicModule,
  Inject,
  Module,
  Optional,
  type OptionalFactoryDependency,
  type Provider,
  type Type,
} from '@nestjs/common';
import { APP_INTERCEPTOR, LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { CacheManager } from '../cache/cache-manager.js';
import type { CacheOptions } from '../cache/cache-options.js';
import { CacheRegistry } from '../cache/cache-registry.js';
import { ProblemLog } from '../cache/problem-log.js';
import { Warmups } from '../invocation/warmups.js';
import { callable, flag, implementing, listOf, readOptions } from '../options/readers.js';
import { CacheTransactions } from '../transactions/cache-transactions.js';
import { CachingError } from '../util/errors.js';
import { CachingInterceptor } from './caching.interceptor.js';
import { HOST } from './decorators/binding.js';
import { getCacheToken, injectedNames } from './decorators/inject-cache.js';
import {
  type CachingModuleAsyncOptions,
  type CachingModuleOptions,
  type CachingOptionsFactory,
  type ModuleSettings,
  type Overrides,
  OVERRIDES,
  readCaches,
  readModuleOptions,
} from './module-options.js';
import { Planner } from './planning/planner.js';
import { Binder, BINDER } from './wiring/binder.js';
import { type Feature, FEATURE } from './wiring/feature.js';
import { Lifecycle } from './wiring/lifecycle.js';
import { mayNeedCachedClass } from './wiring/provider-graph.js';

const OPTIONS = Symbol.for('nestjs-caching:options');
const SETTINGS = Symbol.for('nestjs-caching:settings');
const REGISTRY = Symbol.for('nestjs-caching:registry');
const HAS_ROOT = Symbol.for('nestjs-caching:has-root');
const RELEASE = Symbol.for('nestjs-caching:release');

/** Turns the caching decorators on, and provides `CacheManager` to the whole app. */
@Module({})
export class CachingModule {
  /** @internal */
  constructor(@Optional() @Inject(HAS_ROOT) hasRoot?: true) {
    // This is no error, since a unit test may load a feature module alone.
    if (!hasRoot)
      new ProblemLog().warn('Nothing is cached: the app lacks CachingModule.forRoot().');
  }

  static forRoot(options?: CachingModuleOptions): DynamicModule {
    return rootModule(flag(options?.http ?? true, 'CachingModule.http'), [
      { provide: OPTIONS, useFactory: () => options },
    ]);
  }

  static forRootAsync(options: CachingModuleAsyncOptions): DynamicModule {
    const { imports, http = true } = readOptions(
      ASYNC_READERS,
      options,
      'CachingModule.forRootAsync',
    );
    return rootModule(http, optionsProviders(options), imports as DynamicModule['imports']);
  }

  /** Declares caches beside the code that uses them. They are the whole app's, like those of `forRoot()`. */
  static forFeature(options: { caches: Record<string, CacheOptions> }): DynamicModule {
    const feature: Feature = {
      source: options,
      caches: () =>
        readOptions({ caches: readCaches }, options, 'CachingModule.forFeature').caches ??
        new Map(),
    };
    return withIdentity({
      module: CachingModule,
      providers: [{ provide: FEATURE, useValue: feature }],
    });
  }
}

const anything = (input: unknown): unknown => input;
const ASYNC_READERS = {
  imports: listOf(anything),
  inject: listOf(anything),
  useFactory: callable,
  useClass: callable,
  useExisting: anything,
  http: flag,
};

function optionsProviders({
  inject,
  useFactory,
  useClass,
  useExisting,
}: CachingModuleAsyncOptions): Provider[] {
  if ([useFactory, useClass, useExisting].filter((way) => way !== undefined).length !== 1) {
    const message =
      'CachingModule.forRootAsync() needs exactly one of useFactory, useClass and useExisting.';
    throw new CachingError('INVALID_OPTION', message);
  }
  if (useFactory) return [{ provide: OPTIONS, inject, useFactory }];
  const asFactory = implementing<CachingOptionsFactory>(
    ['createCachingOptions'],
    'a class with createCachingOptions()',
  );
  return [
    ...(useClass ? [useClass] : []),
    {
      provide: OPTIONS,
      inject: [(useClass ?? useExisting) as Type],
      useFactory: (factory: unknown) =>
        asFactory(factory, useClass ? 'useClass' : 'useExisting').createCachingOptions(),
    },
  ];
}

/** Nest provides its own classes to every app. If they are missing, ours are those of another copy of Nest. */
const optional = (token: Type): OptionalFactoryDependency => ({ token, optional: true });
const TWO_COPIES =
  'There are two copies of @nestjs/core: the app runs on one, and nestjs-caching has loaded the other. ' +
  '"npm ls @nestjs/core" shows them. Install the version that your framework uses as a dependency of your own, so that there is one.';

function rootModule(
  http: boolean,
  ownProviders: Provider[],
  imports: DynamicModule['imports'] = [],
): DynamicModule {
  const providers: Provider[] = [
    ...ownProviders,
    { provide: HAS_ROOT, useValue: true },
    { provide: OVERRIDES, useValue: {} },
    {
      provide: SETTINGS,
      inject: [OPTIONS, OVERRIDES],
      useFactory: (options, overrides: Overrides) => ({
        ...readModuleOptions(options, http),
        ...overrides,
      }),
    },
    {
      provide: REGISTRY,
      inject: [SETTINGS],
      useFactory: (settings: ModuleSettings) => new CacheRegistry(settings),
    },
    {
      provide: BINDER,
      inject: [optional(ModulesContainer), optional(LazyModuleLoader)],
      useFactory: (modules?: ModulesContainer, loader?: LazyModuleLoader) => {
        if (modules && loader) return new Binder(modules, loader);
        throw new CachingError('INVALID_OPTION', TWO_COPIES);
      },
    },
    {
      provide: CachingInterceptor,
      inject: [SETTINGS, REGISTRY, BINDER],
      useFactory: (settings: ModuleSettings, registry: CacheRegistry, binder: Binder) => {
        const warmups = new Warmups(registry.background, registry.log);
        const interceptor = new CachingInterceptor(
          new Planner(registry, settings),
          registry.transactions,
          warmups,
        );
        try {
          binder.start({ interceptor, registry, warmups, advice: settings.advice });
        } catch (error) {
          void registry.stopFollowing();
          throw error;
        }
        return interceptor;
      },
    },
    // Cached classes wait for the interceptor, so that they are cached even when a factory calls them.
    {
      provide: HOST,
      inject: [BINDER, optional(ModulesContainer)],
      useFactory: async (binder: Binder, modules: ModulesContainer) => {
        if (!mayNeedCachedClass(modules, OPTIONS)) await binder.released;
        return binder;
      },
    },
    {
      provide: RELEASE,
      inject: [BINDER, CachingInterceptor],
      useFactory: (binder: Binder) => binder.release(),
    },
    // The interceptor comes first, because that is when the caches of `forFeature()` are declared.
    {
      provide: CacheManager,
      inject: [REGISTRY, CachingInterceptor],
      useFactory: (registry: CacheRegistry) => new CacheManager(registry),
    },
    {
      provide: CacheTransactions,
      inject: [REGISTRY],
      useFactory: (registry: CacheRegistry) => registry.transactions,
    },
    {
      provide: Lifecycle,
      inject: [BINDER, REGISTRY],
      useFactory: (binder: Binder, registry: CacheRegistry) => new Lifecycle(binder, registry),
    },
    ...(http ? [{ provide: APP_INTERCEPTOR, useExisting: CachingInterceptor }] : []),
  ];
  const cacheProvider = (name: string): Provider => ({
    provide: getCacheToken(name),
    inject: [REGISTRY, CachingInterceptor],
    useFactory: (registry: CacheRegistry) => registry.handle(name),
  });
  return withIdentity({
    module: CachingModule,
    global: true,
    imports,
    // These are getters, because a class that uses `@InjectCache` may be loaded after `forRoot()` was
    // called.
    get providers() {
      return [...providers, ...Array.from(injectedNames, cacheProvider)];
    },
    get exports() {
      return [
        HAS_ROOT,
        HOST,
        REGISTRY,
        CacheManager,
        CacheTransactions,
        CachingInterceptor,
        ...Array.from(injectedNames, getCacheToken),
      ];
    },
  });
}

let modulesMade = 0;

/**
 * Has Nest 10 tell a dynamic module by its identity, as later versions do. Nest 10 compares the
 * modules' JSON, in which options that a closure holds look alike, and a growing list does not.
 */
function withIdentity(module: DynamicModule): DynamicModule {
  const id = ++modulesMade;
  return Object.assign(module, { toJSON: () => id });
}
