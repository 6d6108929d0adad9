/* eslint-disable @typescript-eslint/no-explicit-any -- `T` falls back to `any` where nothing can be inferred */
import { recorder } from './cached-method.js';
import type {
  AnyMethod,
  CacheableOptions,
  CacheDecorator,
  CacheEvictOptions,
  CacheNames,
  CachePutOptions,
} from './operation-options.js';

/**
 * Answers from the cache where it can. On a miss the method runs, once for all concurrent callers,
 * and its result is stored. With no cache name here or in `@CacheConfig`, it has a cache of its own.
 */
export function Cacheable<M extends AnyMethod = AnyMethod, T = any>(
  namesOrOptions?: CacheNames | CacheableOptions<M, T>,
  options?: CacheableOptions<M, T>,
): CacheDecorator<M, T>;
export function Cacheable(first?: unknown, second?: unknown): CacheDecorator {
  return recorder({ decorator: 'Cacheable', first, second });
}

/** Always runs the method, and stores its result. */
export function CachePut<M extends AnyMethod = AnyMethod, T = any>(
  namesOrOptions?: CacheNames | CachePutOptions<M, T>,
  options?: CachePutOptions<M, T>,
): CacheDecorator<M, T>;
export function CachePut(first?: unknown, second?: unknown): CacheDecorator {
  return recorder({ decorator: 'CachePut', first, second });
}

/** Removes entries once the method has succeeded: by key, by tag, or all of them. */
export function CacheEvict<M extends AnyMethod = AnyMethod, T = any>(
  namesOrOptions?: CacheNames | CacheEvictOptions<M, T>,
  options?: CacheEvictOptions<M, T>,
): CacheDecorator<M, T>;
export function CacheEvict(first?: unknown, second?: unknown): CacheDecorator {
  return recorder({ decorator: 'CacheEvict', first, second });
}
