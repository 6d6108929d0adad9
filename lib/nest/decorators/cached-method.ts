import 'reflect-metadata';
import type { Method } from '../../invocation/plan.js';
import { CachingError } from '../../util/errors.js';
import { type Binding, bindingOf, type Invoker, requestBinding } from './binding.js';

/** The arguments of a decorator, unchecked: they are checked at boot, where an error can name the class. */
export interface Given {
  readonly first: unknown;
  readonly second: unknown;
}

export interface CacheOperation extends Given {
  readonly decorator: 'Cacheable' | 'CacheableEach' | 'CachePut' | 'CacheEvict' | 'CacheWarmup';
}

/** A decorated method, the same for every app and every subclass. */
export interface CachedMethod {
  readonly prototype: object;
  readonly name: string | symbol;
  readonly original: Method;
  /** Runs in place of `original`, where each instance has a function of its own. */
  body?: Method;
  /** The method's decorators, from top to bottom. */
  readonly operations: CacheOperation[];
}

const METHODS = Symbol.for('nestjs-caching:methods');

function ownMethods(prototype: object): readonly CachedMethod[] {
  return (Reflect.getOwnMetadata(METHODS, prototype) as CachedMethod[] | undefined) ?? [];
}

/** The decorated methods of a class and of its ancestors, overridden ones included. */
export function cachedMethodsOf(prototype: object | null): CachedMethod[] {
  if (prototype === null) return [];
  return [...ownMethods(prototype), ...cachedMethodsOf(Reflect.getPrototypeOf(prototype))];
}

/** Makes a decorator that records the operation, and wraps the method unless that is done. */
export function recorder(operation: CacheOperation) {
  return (prototype: object, name: string | symbol, given?: PropertyDescriptor): void => {
    const descriptor = checkPlace(operation.decorator, prototype, name, given);
    let method = ownMethods(prototype).find((known) => known.name === name);
    if (method === undefined) {
      method = { prototype, name, original: descriptor.value as Method, operations: [] };
      Reflect.defineMetadata(METHODS, [...ownMethods(prototype), method], prototype);
      descriptor.value = wrap(method);
      Object.defineProperty(prototype, name, descriptor);
      requestBinding(prototype);
    }
    method.operations.unshift(operation);
  };
}

export function checkPlace(
  decorator: string,
  prototype: object,
  name: string | symbol,
  given: PropertyDescriptor | undefined,
): PropertyDescriptor {
  const descriptor = given ?? Object.getOwnPropertyDescriptor(prototype, name);
  if (typeof prototype !== 'function' && typeof descriptor?.value === 'function') return descriptor;
  const owner = typeof prototype === 'function' ? prototype : prototype.constructor;
  const place = name === undefined ? owner.name : `${owner.name}.${String(name)}`;
  throw new CachingError(
    'INVALID_DECORATOR',
    `${place}: @${decorator} belongs on an instance method, not on a class, a property, an accessor or a static method.`,
  );
}

function wrap(method: CachedMethod): Method {
  const { original } = method;
  // Nearly always one app and one class call a method, so the last lookup is worth keeping.
  let last: Binding | undefined;
  let invoker: Invoker | undefined;
  return disguise(original, function (...args) {
    const binding = bindingOf(this);
    if (binding !== last) [last, invoker] = [binding, binding?.invokers.get(method)];
    return invoker === undefined ? original.apply(this, args) : invoker.invoke(this, args);
  });
}

/** Gives a wrapper the name, length and metadata of what it wraps, which Nest and others read. */
export function disguise(original: Method, wrapper: Method): Method {
  for (const key of Reflect.getOwnMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  }
  return Object.defineProperties(Object.assign(wrapper, original), {
    name: { value: original.name },
    length: { value: original.length },
  });
}
