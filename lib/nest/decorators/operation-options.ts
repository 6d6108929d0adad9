/* eslint-disable @typescript-eslint/no-explicit-any -- these types fall back to `any` where nothing can be inferred */
import type { Observable } from 'rxjs';
import type { Tag } from '../../cache/cache.js';
import type { Duration } from '../../options/duration.js';

export type AnyMethod = (...args: any[]) => any;

/** What a promise or an Observable gives. */
type Produced<R> = 0 extends 1 & R ? any : R extends Observable<infer V> ? V : Awaited<R>;

/** Inside a user's own decorator, the class is inferred as `Object` or `Function`. */
type Target<T> = CallableFunction extends T ? any : T;

/** Where no method is known, any descriptor will do, so that it is a `MethodDecorator` too. */
type Fallback<M extends AnyMethod> = 0 extends 1 & ReturnType<M> ? PropertyDescriptor : never;

/** What a function among a decorator's options receives. `M` is the method and `T` its class. */
export interface CallContext<M extends AnyMethod = AnyMethod, T = any> {
  readonly args: Parameters<M>;
  readonly target: Target<T>;
  readonly methodName: string;
  /** The request, when Nest calls the method as an HTTP handler. Otherwise `undefined`. */
  readonly request: any;
}

/** The same, once the method has run. */
export interface ResultContext<M extends AnyMethod = AnyMethod, T = any> extends CallContext<M, T> {
  /** What a promise resolved to, or the last value of an Observable. */
  readonly result: Produced<ReturnType<M>>;
}

/** A SpEL expression, or a function. */
type Expression<C, V = unknown> = string | ((context: C) => V);

export type Tags<C> = Tag | readonly Tag[] | ((context: C) => Tag | readonly Tag[]);

export type CacheNames = string | readonly string[];

interface OperationOptions<C> {
  /** Default: those of `@CacheConfig`. */
  cacheNames?: CacheNames;
  /** Default: the method's declared parameters. */
  key?: Expression<C>;
  /** Replaces the default key. */
  keyGenerator?: (context: C) => unknown;
  /** The operation is skipped unless this is true. Default: always true. */
  condition?: Expression<C>;
}

interface StoringOptions<C> {
  /** The result is not stored if this is true. Default: never true. */
  unless?: Expression<C>;
  /** Replaces the cache's `ttl`. If a function gives zero or less, nothing is stored. */
  ttl?: Duration | ((context: C) => Duration | undefined);
  /** Labels by which the entry can be evicted. Default: none. */
  tags?: Tags<C>;
  /** Names for what the entry is made from. `CacheManager.invalidate` voids it by any of them. Default: none. */
  dependsOn?: Tags<C>;
}

/** The options of `@Cacheable`. */
export interface CacheableOptions<M extends AnyMethod = AnyMethod, T = any>
  extends OperationOptions<CallContext<M, T>>, StoringOptions<ResultContext<M, T>> {}

/** The options of `@CachePut`. */
export interface CachePutOptions<M extends AnyMethod = AnyMethod, T = any>
  extends OperationOptions<ResultContext<M, T>>, StoringOptions<ResultContext<M, T>> {}

/** The options of `@CacheEvict`. Give at most one of `key`, `keys`, `tags` and `allEntries`. */
export interface CacheEvictOptions<
  M extends AnyMethod = AnyMethod,
  T = any,
> extends OperationOptions<ResultContext<M, T>> {
  /** Evicts each key of a list. */
  keys?: Expression<ResultContext<M, T>, Iterable<unknown>>;
  /** Evicts every entry that has any of these tags. */
  tags?: Tags<ResultContext<M, T>>;
  /** Clears the cache. Default: `false`. */
  allEntries?: boolean;
  /** Evicts before the method runs, and so even if it throws. Default: `false`. */
  beforeInvocation?: boolean;
}

type Row<M extends AnyMethod> = 0 extends 1 & ReturnType<M>
  ? any
  : Awaited<ReturnType<M>> extends ReadonlyMap<any, infer V> | readonly (infer V)[]
    ? NonNullable<V>
    : any;

/** A method of many ids, as if it took one. */
type ForOne<M extends AnyMethod> =
  Parameters<M> extends [readonly (infer Id)[], ...infer Rest]
    ? (id: Id, ...rest: Rest) => Row<M>
    : AnyMethod;

/** The options of `@CacheableEach`. `key`, `ttl`, `tags` and `dependsOn` see one id as the first argument, and its row as the result. */
export interface CacheableEachOptions<M extends AnyMethod = AnyMethod, T = any> extends Pick<
  CacheableOptions<ForOne<M>, T>,
  'cacheNames' | 'key' | 'ttl' | 'tags' | 'dependsOn'
> {
  /** The id of a row: a property name or a function. Leave it out if the method returns a `Map`. */
  idOf?: string | ((row: Row<M>) => unknown);
}

type ArgumentLists = readonly (readonly unknown[])[];

/** The options of `@CacheWarmup`. */
export interface CacheWarmupOptions<T = any> {
  /** The arguments of each call, or a function of the instance that gives them. Default: one call with none. */
  args?: ArgumentLists | ((instance: T) => ArgumentLists | PromiseLike<ArgumentLists>);
  /** Loads again at this interval, of up to 24 days. Default: only at the start. */
  every?: Duration;
}

/** The options of `@CacheConfig`: defaults for the methods of one class. */
export interface CacheConfigOptions {
  /** For the methods that name no cache. Default: none. */
  cacheNames?: CacheNames;
  /** Replaces the default key. */
  keyGenerator?: (context: CallContext) => unknown;
  /** Replaces the cache's `ttl`. */
  ttl?: Duration | ((context: ResultContext) => Duration | undefined);
}

/** The optional descriptor lets TypeScript infer `M`, and lets `applyDecorators` accept it. */
export type CacheDecorator<M extends AnyMethod = AnyMethod, T = any> = (
  target: T | object,
  name: string | symbol,
  descriptor?: TypedPropertyDescriptor<M> | Fallback<M>,
) => void;
