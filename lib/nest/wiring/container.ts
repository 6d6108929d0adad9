/* Reads Nest's container. The members used here are the same in Nest 10.1, 11 and 12. */
import { types } from 'node:util';
import type { InjectionToken, Provider, Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { Method } from '../../invocation/plan.js';
import { HOST } from '../decorators/binding.js';
import { disguise } from '../decorators/cached-method.js';
import { injectedTokensOf } from '../nest-internals.js';

export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;
export type Wrapper = NonNullable<ReturnType<NestModule['providers']['get']>>;

export function wrappersOf(modules: ModulesContainer): Wrapper[] {
  return [...modules.values()].flatMap<Wrapper>(({ providers, controllers, injectables }) => [
    ...providers.values(),
    ...controllers.values(),
    ...injectables.values(),
  ]);
}

export function providersOf(modules: ModulesContainer): Wrapper[] {
  return [...modules.values()].flatMap<Wrapper>(({ providers }) => [...providers.values()]);
}

/**
 * When a lazy module imports a module of the app, Nest 10 and early Nest 11 add the providers of
 * that module and of its imports again, and make new instances. This module keeps those it has.
 */
export function keepProviders(module: NestModule): void {
  const add = module.addProvider.bind(module) as (...args: unknown[]) => InjectionToken;
  module.addProvider = (provider: Provider, ...rest: unknown[]): InjectionToken => {
    const token = 'provide' in provider ? provider.provide : provider;
    return module.providers.has(token) ? token : add(provider, ...rest);
  };
}

/** The class that Nest itself instantiates for a provider. A factory or a value has none. */
export function classOf({ metatype, inject }: Wrapper): Type | undefined {
  return typeof metatype === 'function' && metatype.prototype && !inject
    ? (metatype as Type)
    : undefined;
}

/**
 * Whether a provider injects a forward reference. The class is read, since not every Nest looks into a
 * request-scoped provider at the start.
 */
export function hasForwardRef(wrapper: Wrapper): boolean {
  const type = classOf(wrapper);
  return (
    type !== undefined &&
    injectedTokensOf(type).some(
      (token) => typeof token === 'object' && 'forwardRef' in Object(token),
    )
  );
}

/** The providers that Nest injects into a class provider. */
export function dependenciesOf(wrapper: Wrapper): Wrapper[] {
  const properties = wrapper.getPropertiesMetadata()?.map((property) => property.wrapper) ?? [];
  // An optional dependency that is missing leaves a hole.
  return [...(wrapper.getCtorMetadata() ?? []), ...properties].filter(Boolean);
}

/** What a provider has made outside any request. A transient one has an instance for each consumer. */
export function instancesOf(wrapper: Wrapper): unknown[] {
  const transient = wrapper.getStaticTransientInstances().map((host) => host?.instance);
  return [wrapper.instance, ...transient];
}

/** Whether a value has decorated methods. */
export function isCached(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  try {
    const prototype = Reflect.getPrototypeOf(value);
    return prototype !== null && !types.isProxy(prototype) && HOST in prototype;
  } catch {
    // A proxy that stands for a request-bound object may refuse to be looked at.
    return false;
  }
}

/** Calls back with each instance that a class provider makes from now on, in this app only. */
export function watchClass(wrapper: Wrapper, made: (instance: object) => void): void {
  const type = wrapper.metatype as Type<object>;
  function construct(...args: unknown[]): object {
    const instance = new type(...args);
    // With a forward reference, Nest copies the fields to an object of its own and drops this one.
    if (!wrapper.forwardRef) made(instance);
    return instance;
  }
  construct.prototype = type.prototype as object;
  wrapper.metatype = Object.setPrototypeOf(
    disguise(type as unknown as Method, construct),
    type,
  ) as Type;
}

/** Calls back with each instance that a factory provider makes from now on. */
export function watchFactory(wrapper: Wrapper, made: (instance: unknown) => void): void {
  if (!wrapper.inject || typeof wrapper.metatype !== 'function') return;
  const factory = wrapper.metatype as (...args: unknown[]) => unknown;
  wrapper.metatype = async (...args: unknown[]): Promise<unknown> => {
    const instance = await factory(...args);
    made(instance);
    return instance;
  };
  // The factory may be running already. An error here comes again, and stops the boot, in
  // `onModuleInit`.
  void wrapper.settlementSignal
    ?.asPromise()
    .then(() => instancesOf(wrapper).forEach(made))
    .catch(() => undefined);
}
