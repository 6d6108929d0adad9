import type { LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import type { CacheRegistry } from '../../cache/cache-registry.js';
import type { Warmups } from '../../invocation/warmups.js';
import { CachingError, locate } from '../../util/errors.js';
import type { CachingInterceptor } from '../caching.interceptor.js';
import { bindForNow, bindingOf, type Host, HOST } from '../decorators/binding.js';
import { getCacheToken, injectedNames, cacheNameOf } from '../decorators/inject-cache.js';
import { injectedTokensOf } from '../nest-internals.js';
import { Advisor, type GivenAdvice } from './advice.js';
import {
  classOf,
  instancesOf,
  isCached,
  keepProviders,
  type NestModule,
  providersOf,
  watchFactory,
  type Wrapper,
  wrappersOf,
} from './container.js';
import { EARLY_BINDING } from './early-binding.js';
import { type Feature, FEATURE } from './feature.js';
import { checkScopedWarmups, refuseWarmups } from './scoped-warmups.js';
import { twinWarnings } from './twin-providers.js';

export const BINDER = Symbol.for('nestjs-caching:binder');

interface Started {
  readonly interceptor: CachingInterceptor;
  readonly registry: CacheRegistry;
  readonly warmups: Warmups;
  readonly advice: readonly GivenAdvice[];
}

/**
 * Brings an app's instances to its interceptor. Those of classes come by injection; those of
 * factories and values are found in the container. It depends on no options, so that an options
 * factory may inject a provider that has cached methods.
 */
export class Binder implements Host {
  private open?: () => void;
  /** Resolves once the app has its interceptor. */
  readonly released = new Promise<void>((resolve) => (this.open = resolve));
  private started?: Started;
  private readonly early = new Set<object>();
  private readonly watched = new WeakSet<Wrapper>();
  private readonly features = new Set<unknown>();
  private readonly known = new WeakSet<object>();
  private readonly warned = new Set<string>();
  private advisors: Advisor[] = [];
  private readonly home: NestModule;

  constructor(
    private readonly modules: ModulesContainer,
    lazyLoader: LazyModuleLoader,
  ) {
    const homes = [...modules.values()].filter(({ providers }) => providers.has(BINDER));
    if (homes.length > 1) {
      throw new CachingError(
        'INVALID_OPTION',
        'CachingModule.forRoot() is imported more than once. It is global: keep one, and use forFeature() elsewhere.',
      );
    }
    [this.home] = homes;
    keepProviders(this.home);
    this.followLazyModules(lazyLoader);
    this.discover();
  }

  start(started: Started): void {
    this.started = started;
    this.discover();
    for (const instance of this.early) this.attach(instance);
    this.early.clear();
    const providers = providersOf(this.modules);
    this.advisors = started.advice.map(
      (advice) => new Advisor(advice, providers, started.interceptor),
    );
  }

  /**
   * Lets cached classes be made. If a test has replaced the interceptor, no `start()` comes first, and
   * nothing is cached.
   */
  release(): void {
    this.open?.();
    this.open = undefined;
    for (const instance of this.early) bindForNow(instance, undefined);
  }

  /** Called once every singleton exists. */
  finish(): void {
    this.discover();
    for (const advisor of this.advisors) advisor.finish();
    this.check();
  }

  async warmUp(): Promise<void> {
    await this.started?.warmups.start();
  }

  stopWarming(): void {
    this.started?.warmups.stop();
  }

  close(): void {
    for (const advisor of this.advisors.toReversed()) advisor.close();
  }

  attach(instance: object): void {
    if (this.started === undefined) {
      this.early.add(instance);
      if (this.open !== undefined) bindForNow(instance, EARLY_BINDING);
      return;
    }
    const prototype = Reflect.getPrototypeOf(instance) as object;
    if (!this.known.has(prototype)) {
      // The class may come from a lazy module, which has caches and classes of its own.
      this.plan(this.started);
      this.known.add(prototype);
    }
    this.started.interceptor.attach(instance);
  }

  private check(): void {
    checkScopedWarmups(wrappersOf(this.modules));
    if (this.started === undefined) return;
    const { interceptor, registry } = this.started;
    const warnings = twinWarnings(providersOf(this.modules), (prototype) =>
      Array.from(interceptor.runnersOf(prototype).values(), ({ plan }) => plan),
    );
    for (const warning of warnings) {
      if (!this.warned.has(warning)) registry.log.warn(warning);
      this.warned.add(warning);
    }
  }

  /** Goes over the whole container. What is done already is skipped. */
  private discover(): void {
    if (this.started !== undefined) this.plan(this.started);
    this.watchFactories();
    for (const wrapper of wrappersOf(this.modules)) {
      if (classOf(wrapper) !== undefined) continue;
      for (const instance of instancesOf(wrapper)) this.adopt(instance, wrapper);
    }
  }

  private plan({ interceptor, registry }: Started): void {
    for (const { providers } of this.modules.values()) {
      const feature = providers.get(FEATURE)?.instance as Feature | undefined;
      if (feature === undefined || this.features.has(feature.source)) continue;
      registry.declare(feature.caches());
      this.features.add(feature.source);
    }
    const classes = wrappersOf(this.modules).flatMap((wrapper) => classOf(wrapper) ?? []);
    const prototypes = classes
      .map((type) => type.prototype as object)
      .filter((prototype) => HOST in prototype);
    interceptor.prepare(prototypes);
    for (const prototype of prototypes) this.known.add(prototype);

    for (const type of classes) {
      for (const name of injectedTokensOf(type).flatMap((token) => cacheNameOf(token) ?? [])) {
        try {
          registry.open(name);
        } catch (error) {
          throw locate(error, `@InjectCache in ${type.name}`);
        }
      }
    }
  }

  private adopt(instance: unknown, wrapper: Wrapper): void {
    if (!isCached(instance)) return;
    // An instance that is bound already is another provider's, which this factory only passes on.
    if (bindingOf(instance) === undefined && !wrapper.isDependencyTreeStatic())
      refuseWarmups(Reflect.getPrototypeOf(instance) as object);
    this.attach(instance);
  }

  private watchFactories(): void {
    for (const wrapper of wrappersOf(this.modules)) {
      if (this.watched.has(wrapper)) continue;
      this.watched.add(wrapper);
      watchFactory(wrapper, (instance) => this.adopt(instance, wrapper));
    }
  }

  /** Nest runs no hook for a lazy module, so its loader is wrapped. */
  private followLazyModules(loader: LazyModuleLoader): void {
    const load = loader.load.bind(loader);
    loader.load = async (importModule, options) => {
      const moduleRef = await load(async () => {
        const definition = await importModule();
        this.provideNewNames();
        return definition;
      }, options);
      this.discover();
      for (const advisor of this.advisors) advisor.follow(providersOf(this.modules));
      this.check();
      await this.warmUp();
      return moduleRef;
    };
  }

  private provideNewNames(): void {
    for (const name of injectedNames) {
      const provide = getCacheToken(name);
      if (this.started === undefined || this.home.providers.has(provide)) continue;
      this.home.addProvider({ provide, useValue: this.started.registry.handle(name) });
      this.home.exports.add(provide);
    }
  }
}
