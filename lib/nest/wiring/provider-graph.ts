import type { ForwardReference, OptionalFactoryDependency } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef, type ModulesContainer } from '@nestjs/core';
import { HOST } from '../decorators/binding.js';
import { injectedTokensOf } from '../nest-internals.js';
import { classOf, type Wrapper, wrappersOf } from './container.js';

/**
 * The tokens that can lead to a cached class. Such a class injects `HOST`, and the others can make any
 * class.
 */
const WAYS_TO_CACHED: readonly unknown[] = [HOST, ModuleRef, LazyModuleLoader];

/**
 * Whether Nest may have to make a class with cached methods before it has the provider of `token`.
 * A token stands for its providers in all modules, so a doubtful answer is yes.
 */
export function mayNeedCachedClass(modules: ModulesContainer, token: unknown): boolean {
  const wrappers = wrappersOf(modules);
  const needed = new Set([token]);
  for (const next of needed) {
    if (WAYS_TO_CACHED.includes(next)) return true;
    const dependencies = wrappers.filter((wrapper) => wrapper.token === next).flatMap(tokensOf);
    for (const dependency of dependencies) needed.add(dependency);
  }
  return false;
}

function tokensOf(wrapper: Wrapper): unknown[] {
  const type = classOf(wrapper);
  const injected = type
    ? [...parameterTypesOf(type), ...injectedTokensOf(type)]
    : (wrapper.inject ?? []);
  const enhancers = wrapper.getEnhancersMetadata() ?? [];
  return [...injected.map(unwrap), ...enhancers.map(({ token }) => token)];
}

function parameterTypesOf(type: object): unknown[] {
  return (Reflect.getMetadata('design:paramtypes', type) as unknown[] | undefined) ?? [];
}

function unwrap(dependency: unknown): unknown {
  if (typeof dependency !== 'object' || dependency === null) return dependency;
  return 'forwardRef' in dependency
    ? (dependency as ForwardReference<() => unknown>).forwardRef()
    : (dependency as OptionalFactoryDependency).token;
}
