import type { InjectionToken } from '@nestjs/common';
import type { Method } from '../../invocation/plan.js';
import {
  callable,
  invalidOption,
  listOf,
  type Reader,
  readOptions,
  record,
} from '../../options/readers.js';
import { CachingError, quote } from '../../util/errors.js';
import { classNameOf } from '../../values/ancestry.js';
import type { CachingInterceptor } from '../caching.interceptor.js';
import { cachedMethodsOf, disguise } from '../decorators/cached-method.js';
import { PLAIN } from '../decorators/uncached.js';
import type { Runners } from '../planning/planner.js';
import { methodOf, prototypeFor } from './advice-prototype.js';
import {
  classOf,
  hasForwardRef,
  instancesOf,
  watchClass,
  watchFactory,
  type Wrapper,
} from './container.js';
import { expandPatterns, isPattern } from './method-patterns.js';
import { refuseWarmups } from './scoped-warmups.js';

/** Caches methods of a provider that you cannot annotate, in this app only. */
export interface CacheAdvice {
  /** Its class or its token. */
  provider: InjectionToken;
  /** For each method, or pattern such as `'find*'`, a decorator such as `Cacheable('users')`, or a list of them from top to bottom. */
  methods: Record<string, MethodDecorator | readonly MethodDecorator[]>;
}

export interface GivenAdvice {
  readonly provider: unknown;
  readonly methods: ReadonlyMap<string, readonly MethodDecorator[]>;
}

/** Who has advised each instance, in any app of this process. */
const advisorsOf = new WeakMap<object, Set<Advisor>>();

const readVersion: Reader<unknown> = (input, path) => {
  if (['string', 'symbol', 'function'].includes(typeof input)) return input;
  throw invalidOption(path, 'a class or a token', input);
};

export const readAdvice: Reader<GivenAdvice> = (input, path) => {
  const { provider, methods } = readOptions(
    { provider: readVersion, methods: record },
    input,
    path,
  );
  const lists = Object.entries(record(methods, `${path}.methods`)).map(
    ([name, given]) =>
      [name, listOf(callable<MethodDecorator>)([given].flat(), `${path}.methods.${name}`)] as const,
  );
  return { provider: readVersion(provider, `${path}.provider`), methods: new Map(lists) };
};

/**
 * Applies one piece of advice. The decorators go on a stand-in prototype, and the provider's
 * instances get own properties that call its plans. The class is untouched, and so are other apps.
 */
export class Advisor {
  private readonly wrappers = new Set<Wrapper>();
  private readonly name: string;
  private standIn: object = {};
  /** The advice with its patterns expanded, once it is planned. */
  private methods?: GivenAdvice['methods'];
  private runners?: Runners;
  private readonly originals = new WeakMap<object, Map<PropertyKey, Method>>();
  private finished = false;
  private readonly undo: (() => void)[] = [];

  constructor(
    private readonly advice: GivenAdvice,
    providers: readonly Wrapper[],
    private readonly interceptor: CachingInterceptor,
  ) {
    const { provider } = advice;
    this.name =
      typeof provider === 'function'
        ? provider.name
        : String((provider as symbol).description ?? provider);
    this.follow(providers);
    if (this.wrappers.size === 0) {
      throw new CachingError(
        'INVALID_OPTION',
        `advice names ${quote(this.name)}, which is not a provider of this app.`,
      );
    }
  }

  /** Takes on the providers that it names. A lazy module may make Nest replace one. */
  follow(providers: readonly Wrapper[]): void {
    const { provider } = this.advice;
    for (const wrapper of providers) {
      const isNamed = wrapper.token === provider || classOf(wrapper) === provider;
      if (!isNamed || this.wrappers.has(wrapper)) continue;
      this.wrappers.add(wrapper);
      const prototype = classOf(wrapper)?.prototype as object | undefined;
      if (prototype && this.showsAllMethods(prototype)) this.plan(prototype);
      const made = (instance: unknown): void => {
        this.advise(instance);
        if (this.finished && !wrapper.isDependencyTreeStatic()) refuseWarmups(this.standIn);
      };
      if (prototype) watchClass(wrapper, made);
      else watchFactory(wrapper, made);
    }
    this.adopt();
  }

  /** Call it once every singleton exists. A method that is still missing then stops the boot. */
  finish(): void {
    this.adopt();
    // No instance has shown a field, so the class has all the methods that there are.
    for (const type of Array.from(this.wrappers, classOf)) {
      if (type !== undefined) this.plan(type.prototype as object);
    }
    this.adopt();
    this.finished = true;
    for (const wrapper of this.wrappers) {
      if (wrapper.isDependencyTreeStatic()) this.addWarmups(wrapper);
      else this.checkScoped(wrapper);
    }
  }

  /** A value outlives its app, and may be given to the next. */
  close(): void {
    for (const undo of this.undo.splice(0).reverse()) undo();
    this.finished = false;
  }

  private checkScoped(wrapper: Wrapper): void {
    refuseWarmups(this.standIn);
    if (!hasForwardRef(wrapper)) return;
    throw new CachingError(
      'INVALID_OPTION',
      `advice cannot reach ${quote(this.name)}, a request-scoped class that injects with forwardRef(). Provide it with useFactory, or as a subclass with decorators.`,
    );
  }

  /** Adds the warm-ups. Before `finish()`, the instance may be the empty one that Nest holds in its place. */
  private addWarmups(wrapper: Wrapper): void {
    // A transient provider keeps its empty instance for good, in front of the real ones.
    const instance = instancesOf(wrapper)[wrapper.isTransient ? 1 : 0] as object | null | undefined;
    if (instance && this.runners) this.interceptor.addWarmups(instance, this.runners);
  }

  private adopt(): void {
    for (const wrapper of this.wrappers) {
      // Until a class is instantiated, Nest holds an empty object in its place.
      const isReady = (instance: unknown): boolean =>
        !classOf(wrapper) || this.showsAllMethods(Object(instance) as object);
      for (const instance of instancesOf(wrapper).filter(isReady)) this.advise(instance);
    }
  }

  /** A pattern may match fields, which neither a prototype nor Nest's empty object has. */
  private showsAllMethods(example: object): boolean {
    return [...(this.methods ?? this.advice.methods).keys()].every((name) =>
      isPattern(name) ? Object.keys(example).length > 0 : name in example,
    );
  }

  private advise(provided: unknown): void {
    if (provided === undefined || provided === null) return;
    const instance = Object(provided) as object;
    if (advisorsOf.get(instance)?.has(this)) return;
    this.displaceOtherApps(instance);
    const runners = this.plan(instance);
    const advisors = advisorsOf.get(instance) ?? new Set();
    advisorsOf.set(instance, advisors.add(this));
    if (!this.finished) this.undo.push(() => advisors.delete(this));
    const originals = new Map<PropertyKey, Method>();
    this.originals.set(instance, originals);
    for (const [{ name }, invoker] of runners) {
      const before = Object.getOwnPropertyDescriptor(instance, name);
      const original = methodOf(instance, name as string, this.name);
      originals.set(name, original);
      const value = Object.assign(
        disguise(original, (...args) => invoker.invoke(instance, args)),
        { [PLAIN]: original },
      );
      if (!Reflect.defineProperty(instance, name, { value, writable: true, configurable: true })) {
        throw new CachingError(
          'INVALID_OPTION',
          `advice cannot be applied to ${quote(this.name)}, which is frozen.`,
        );
      }
      // Instances of a request are not remembered: they end with it.
      if (this.finished) continue;
      this.undo.push(() =>
        before
          ? Reflect.defineProperty(instance, name, before)
          : Reflect.deleteProperty(instance, name),
      );
    }
  }

  /** A call does not show which app makes it, so an instance can serve the caches of one app only. */
  private displaceOtherApps(instance: object): void {
    for (const other of [...(advisorsOf.get(instance) ?? [])].reverse()) {
      if (other.interceptor === this.interceptor) continue;
      if (other.finished) {
        throw new CachingError(
          'INVALID_OPTION',
          `advice cannot be applied to ${quote(this.name)}, an object that another running app has advised. Close that app first, or give each app its own object with useFactory.`,
        );
      }
      // An app that failed to boot, or was never started, is never closed.
      other.close();
    }
  }

  private plan(example: object): Runners {
    if (this.runners !== undefined) return this.runners;
    this.methods = expandPatterns(this.advice.methods, example, this.name);
    const standIn = prototypeFor(example, this.methods, this.name);
    const { originals } = this;
    for (const method of cachedMethodsOf(standIn)) {
      method.body = function (...args) {
        return originals
          .get(this as object)
          ?.get(method.name)
          ?.apply(this, args);
      };
    }
    const className = classNameOf(example);
    const type =
      className === 'Object' || typeof this.advice.provider !== 'function'
        ? { [this.name]: class {} }[this.name]
        : example.constructor;
    Object.assign(standIn, { constructor: type });
    this.standIn = standIn;
    return (this.runners = this.interceptor.runnersOf(standIn));
  }
}
