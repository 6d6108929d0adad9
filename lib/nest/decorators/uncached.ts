import type { Method } from '../../invocation/plan.js';
import { type Binding, BINDING, bindingOf } from './binding.js';
import { type CachedMethod, cachedMethodsOf } from './cached-method.js';

/** On a method that advice has replaced: the one that was there before. */
export const PLAIN = Symbol.for('nestjs-caching:plain');

/**
 * A view of a provider whose methods run without their caching decorators: nothing is read, stored
 * or evicted. Other decorators still apply, and so do ours on the methods that it calls in turn.
 *
 * @example await uncached(users).find(1)
 */
export function uncached<T extends object>(provider: T): T {
  const decorated = new Set(cachedMethodsOf(provider).map(({ name }) => name));

  /** Stands in for `this` down to our wrapper, which then runs the plain method on the provider. */
  const standIn = (name: PropertyKey): T => {
    const invokers: Binding['invokers'] = {
      get: (method: CachedMethod) => ({
        invoke: (_, args) =>
          method.name === name
            ? method.original.apply(provider, args)
            : (Reflect.get(provider, method.name) as Method).apply(provider, args),
      }),
    };
    const binding: Binding = { invokers, transactions: bindingOf(provider)?.transactions };
    return new Proxy(provider, {
      get: (target, key) => (key === BINDING ? binding : Reflect.get(target, key)),
    });
  };

  return new Proxy(Object.create(provider) as T, {
    get(_, name) {
      const member: unknown = Reflect.get(provider, name);
      if (typeof member !== 'function' || name === 'constructor') return member;
      const plain = (member as { [PLAIN]?: Method })[PLAIN] ?? (member as Method);
      return plain.bind(decorated.has(name) ? standIn(name) : provider);
    },
    set: (_, name, value) => Reflect.set(provider, name, value),
  });
}
