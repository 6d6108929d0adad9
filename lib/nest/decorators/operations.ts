/* eslint-disable @typescript-eslint/no-explicit-any -- `T` falls back to `any` where nothing can be inferred */
import { recorder } from './cached-method.js';
import type {
  AnyMethod,
  CacheableEachOptions,
  CacheableOptions,
  CacheDecorator,
  CacheEvictOptions,
  CacheNames,
  CachePutOptions,
  CacheWarmupOptions,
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

/**
 * For a method whose first parameter is a list of ids, and which returns a list or a `Map`. Each id
 * has its own entry, shared with `find(id)`, and the method gets only the ids that are missing.
 */
export function CacheableEach<M extends AnyMethod = AnyMethod, T = any>(
  namesOrOptions?: CacheNames | CacheableEachOptions<M, T>,
  options?: CacheableEachOptions<M, T>,
): CacheDecorator<M, T>;
export function CacheableEach(first?: unknown, second?: unknown): CacheDecorator {
  return recorder({ decorator: 'CacheableEach', first, second });
}

/** Beside `@Cacheable`: loads entries before the app starts to listen, and again at an interval. */
export function CacheWarmup<M extends AnyMethod = AnyMethod, T = any>(
  options?: CacheWarmupOptions<T>,
): CacheDecorator<M, T>;
export function CacheWarmup(first?: unknown): CacheDecorator {
  return recorder({ decorator: 'CacheWarmup', first, second: undefined });
}
