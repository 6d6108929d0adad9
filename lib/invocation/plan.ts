import type { CacheCore } from '../cache/cache-core.js';
import type { Scope } from '../expression/index.js';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** `value` is a synchronous method. */
export type ResultKind = 'value' | 'promise' | 'observable';

export type Evaluate<T = unknown> = (scope: Scope) => T;

export interface Step {
  readonly caches: readonly CacheCore[];
  readonly key: Evaluate;
  /** Whether the key is made of the parameters, with no `key` and no generator. */
  readonly defaultKey: boolean;
  readonly condition: Evaluate<boolean> | undefined;
}

/** A `@Cacheable` or a `@CachePut`. */
export interface StoreStep extends Step {
  readonly unless: Evaluate<boolean> | undefined;
  readonly ttl: Evaluate<number | undefined> | undefined;
  readonly tags: Evaluate | undefined;
  readonly dependsOn: Evaluate | undefined;
}

export interface EvictStep extends Step {
  readonly keys: Evaluate<unknown[]> | undefined;
  readonly tags: Evaluate | undefined;
  readonly allEntries: boolean;
}

export interface Warmup {
  readonly args: (instance: object) => Promise<unknown[][]>;
  readonly every: number;
}

/** One method's operations in one app: checked, compiled and sorted into the phases of a call. */
export interface Plan {
  /** `Class.method`, for messages. */
  readonly label: string;
  /** Tells this method's loads from those of any other, in every process. */
  readonly owner: string;
  readonly methodName: string;
  readonly body: Method;
  /** How many parameters make the default key, or `undefined` if the actual arguments do. */
  readonly arity: number | undefined;
  /** The names of the parameters, as far as the source shows them. */
  readonly parameters: readonly (string | undefined)[] | undefined;
  /** Where an HTTP handler gets its hidden request argument. */
  readonly requestIndex: number | undefined;

  readonly evictionsBefore: readonly EvictStep[];
  readonly lookups: readonly StoreStep[];
  readonly puts: readonly StoreStep[];
  readonly evictions: readonly EvictStep[];
  /** For `@CacheableEach`, whose one lookup is made for each id. */
  readonly each: { readonly idOf: ((row: unknown) => unknown) | undefined } | undefined;
  readonly warmup: Warmup | undefined;
  /** Every cache that a step names, once. */
  readonly caches: readonly CacheCore[];

  /** Whether all its caches answer at once. */
  readonly synchronous: boolean;
  /** What the method's declaration shows that it returns. */
  readonly declaredKind: ResultKind | undefined;
  /** Whether the method has no return type at all, as opposed to one that tells nothing. */
  readonly unannotated: boolean;
}
