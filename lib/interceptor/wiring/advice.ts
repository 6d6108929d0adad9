import type { InjectionToken } from '@nestjs/common';
import { cachedMethodsOf, disguise, type Method } from '../../decorators/cached-method.js';
import { PLAIN } from '../../decorators/uncached.js';
import { CachingError, quote } from '../../errors.js';
import { didYouMean } from '../../options/nearest.js';
import {
  callable,
  invalidOption,
  listOf,
  type Reader,
  readOptions,
  record,
} from '../../options/readers.js';
import { classNameOf } from '../../values/lineage.js';
import type { CachingInterceptor } from '../caching.interceptor.js';
import type { Runners } from '../planning/planner.js';
import { classOf, instancesOf, watchClass, watchFactory, type Wrapper } from './container.js';
import { refuseWarmups } from './scoped-warmups.js';

/** Caches methods of a provider that you cannot annotate, in this app only. */
export interface CacheAdvice {
  /** Its class or its token. */
  provider: InjectionToken;
  /** For each method, a decorator such as `Cacheable('users')`, or a list of them from top to bottom. */
  methods: Record<string, MethodDecorator | readonly MethodDecorator[]>;
}

export interface GivenAdvice {
  readonly provider: unknown;
  readonly methods: ReadonlyMap<string, readonly MethodDecorator[]>;
}

const RETURN_TYPE = 'design:returntype';

const readToken: Reader<unknown> = (input, path) => {
  if (['string', 'symbol', 'function'].includes(typeof input)) return input;
  throw invalidOption(path, 'a class or a token', input);
};

export const readAdvice: Reader<GivenAdvice> = (input, path) => {
  const { provider, methods } = readOptions({ provider: readToken, methods: record }, input, path);
  const lists = Object.entries(record(methods, `${path}.methods`)).map(
    ([name, given]) =>
      [name, listOf(callable<MethodDecorator>)([given].flat(), `${path}.methods.${name}`)] as const,
  );
  return { provider: readToken(provider, `${path}.provider`), methods: new Map(lists) };
};

/**
 * Applies one piece of advice. The decorators go on a stand-in prototype, and the provider's
 * instances get own properties that call its plans. The class is untouched, and so are other apps.
 */
export class Advisor {
  private readonly wrappers = new Set<Wrapper>();
  private readonly name: string;
  private standIn: object = {};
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
      if (prototype && [...this.advice.methods.keys()].every((name) => name in prototype))
        this.plan(prototype);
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
    this.finished = true;
    for (const wrapper of this.wrappers) {
      const type = classOf(wrapper);
      if (type !== undefined) this.plan(type.prototype as object);
      if (wrapper.isDependencyTreeStatic()) this.addWarmups(wrapper);
      else refuseWarmups(this.standIn);
    }
  }

  /** A value outlives its app, and may be given to the next. */
  close(): void {
    for (const undo of this.undo.splice(0).reverse()) undo();
  }

  /** No earlier than `finish()`, or the instance may be the empty one that Nest holds in its place. */
  private addWarmups(wrapper: Wrapper): void {
    // A transient provider keeps that one for good, in front of the real ones.
    const instance = instancesOf(wrapper)[wrapper.isTransient ? 1 : 0] as object | null | undefined;
    if (instance && this.runners) this.interceptor.addWarmups(instance, this.runners);
  }

  private adopt(): void {
    for (const wrapper of this.wrappers) {
      // Until a class is instantiated, Nest holds an empty object in its place.
      const isReady = (instance: unknown): boolean =>
        !classOf(wrapper) ||
        [...this.advice.methods.keys()].every((name) => name in Object(instance));
      for (const instance of instancesOf(wrapper).filter(isReady)) this.advise(instance);
    }
  }

  private advise(provided: unknown): void {
    if (provided === undefined || provided === null || this.originals.has(provided)) return;
    const instance = Object(provided) as object;
    const runners = this.plan(instance);
    const originals = new Map<PropertyKey, Method>();
    this.originals.set(instance, originals);
    for (const [{ name }, invoker] of this.interceptor.invokersOf(runners)) {
      const before = Object.getOwnPropertyDescriptor(instance, name);
      const original = this.methodOf(instance, name as string);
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

  private plan(example: object): Runners {
    if (this.runners !== undefined) return this.runners;
    // The decorators mark their class for injection, so they are shown another one.
    const standIn = { constructor: class {} } as object;
    for (const [name, decorators] of this.advice.methods)
      this.decorate(standIn, example, name, decorators);
    const className = classNameOf(example);
    const type =
      className === 'Object' || typeof this.advice.provider !== 'function'
        ? { [this.name]: class {} }[this.name]
        : example.constructor;
    Object.assign(standIn, { constructor: type });
    this.standIn = standIn;
    return (this.runners = this.interceptor.runnersOf(standIn));
  }

  private decorate(
    standIn: object,
    example: object,
    name: string,
    decorators: readonly MethodDecorator[],
  ): void {
    const descriptor = { value: this.methodOf(example, name), configurable: true };
    if (Reflect.hasMetadata(RETURN_TYPE, example, name)) {
      Reflect.defineMetadata(
        RETURN_TYPE,
        Reflect.getMetadata(RETURN_TYPE, example, name),
        standIn,
        name,
      );
    }
    const recorded = (): number =>
      cachedMethodsOf(standIn).flatMap(({ operations }) => operations).length;
    for (const decorator of decorators.toReversed()) {
      const before = recorded();
      decorator(standIn, name, descriptor);
      if (recorded() > before) continue;
      throw new CachingError(
        'INVALID_OPTION',
        `advice for ${this.name}.${name} must be caching decorators, called: Cacheable(), not Cacheable.`,
      );
    }
    const { originals } = this;
    const method = cachedMethodsOf(standIn).find((known) => known.name === name);
    if (method === undefined) return;
    method.body = function (...args) {
      return originals
        .get(this as object)
        ?.get(name)
        ?.apply(this, args);
    };
  }

  private methodOf(instance: object, name: string): Method {
    const method: unknown = Reflect.get(instance, name);
    if (typeof method === 'function') return method as Method;
    const members = [instance, Reflect.getPrototypeOf(instance) ?? {}].flatMap((part) =>
      Object.getOwnPropertyNames(part),
    );
    throw new CachingError(
      'INVALID_OPTION',
      `advice names the method ${quote(name)}, which ${quote(this.name)} does not have.${didYouMean(name, members)}`,
    );
  }
}
