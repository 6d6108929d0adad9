import { CachingError } from '../../util/errors.js';
import { classNameOf } from '../../values/ancestry.js';
import type { Binding, Invoker } from '../decorators/binding.js';
import type { CachedMethod } from '../decorators/cached-method.js';
import { declaredKindOf } from '../decorators/declared-kind.js';

/**
 * For an instance that exists before the caches do. A read runs uncached, which is harmless. A write
 * is refused, because a shared store would keep the entry that it should have replaced.
 */
export const EARLY_BINDING: Binding = {
  invokers: { get: (method: CachedMethod) => (writes(method) ? refusal(method) : undefined) },
  transactions: undefined,
};

function writes({ operations }: CachedMethod): boolean {
  return operations.some(({ decorator }) => decorator === 'CachePut' || decorator === 'CacheEvict');
}

function refusal({ prototype, name, original }: CachedMethod): Invoker {
  return {
    invoke() {
      const error = new CachingError(
        'INVALID_OPTION',
        `${classNameOf(prototype)}.${String(name)} puts or evicts, but was called before CachingModule had its options. ` +
          'Inject CacheManager into the caller, which then waits for them. If the options need this call, make it through uncached().',
      );
      if (declaredKindOf(prototype, name, original) === 'promise') return Promise.reject(error);
      throw error;
    },
  };
}
