/* A warm-up needs an instance at the start, which a request-scoped provider does not have. */
import { CachingError } from '../../util/errors.js';
import { classNameOf } from '../../values/ancestry.js';
import { HOST } from '../decorators/binding.js';
import { cachedMethodsOf } from '../decorators/cached-method.js';
import { classOf, instancesOf, type Wrapper } from './container.js';

/** Throws if these methods, of a request-scoped provider, have a warm-up. */
export function refuseWarmups(prototype: object): void {
  const method = cachedMethodsOf(prototype).find(({ operations }) =>
    operations.some(({ decorator }) => decorator === 'CacheWarmup'),
  );
  if (method === undefined) return;
  throw new CachingError(
    'INVALID_DECORATOR',
    `${classNameOf(prototype)}.${String(method.name)}: @CacheWarmup cannot be on a request-scoped provider, which has no instance at the start. Move the method to a singleton.`,
  );
}

/** Call it once every singleton exists: only then is it known which providers depend on a request. */
export function checkScopedWarmups(wrappers: readonly Wrapper[]): void {
  for (const wrapper of wrappers) {
    const made = classOf(wrapper);
    // Until a factory runs, only its token can show what it makes.
    const type = made ?? wrapper.token;
    const prototype = (typeof type === 'function' ? type.prototype : undefined) as
      object | undefined;
    if (!prototype || !(HOST in prototype) || wrapper.isDependencyTreeStatic()) continue;
    // A factory may do no more than pick one of the singletons.
    if (made || !hasSingleton(wrappers, prototype)) refuseWarmups(prototype);
  }
}

function hasSingleton(wrappers: readonly Wrapper[], prototype: object): boolean {
  return wrappers
    .filter((wrapper) => wrapper.isDependencyTreeStatic())
    .flatMap(instancesOf)
    .some((instance) => Object.prototype.isPrototypeOf.call(prototype, instance as object));
}
