/*
 * The queries of Prisma, Mongoose, Knex and Drizzle run only when they are awaited. A caller may rely
 * on that, above all by handing a list of them to Prisma's `$transaction`.
 */
import { types } from 'node:util';
import { CachingError } from '../util/errors.js';

const PRISMA_PROMISE = 'PrismaPromise';

/** How a caller has started a result. */
export interface Demand {
  /** Prisma's handle for a `$transaction` that was given a list. */
  readonly batch?: unknown;
}

/** Whether a thenable is no promise of any library, and so is taken to do its work in `then`. */
export function isLazy(thenable: unknown): boolean {
  if (thenable instanceof LazyResult) return true;
  if (types.isPromise(thenable) || thenable instanceof Promise) return false;
  const type = (thenable as object).constructor as Partial<PromiseConstructor> | undefined;
  return typeof type?.resolve !== 'function';
}

export function start(result: unknown, { batch }: Demand, label: string): Promise<unknown> {
  if (batch === undefined) return Promise.resolve(result);
  const query = Object(result) as Partial<LazyResult>;
  if (query[Symbol.toStringTag] === PRISMA_PROMISE)
    return Promise.resolve(query.requestTransaction?.(batch) ?? query);
  const message = `${label} is listed in a $transaction, so it must return Prisma's query as it is.`;
  throw new CachingError('WRONG_RESULT_KIND', message);
}

/** Stands for a result that is lazy, or that has yet to show whether it is. */
export class LazyResult extends Promise<unknown> {
  static override readonly [Symbol.species] = Promise;
  /** Prisma asks for this tag at once, which may be before the method has run. */
  override readonly [Symbol.toStringTag] = PRISMA_PROMISE;
  readonly #begin: (demand: Demand) => Promise<unknown>;
  #begun?: Promise<unknown>;

  readonly #call: Promise<unknown>;

  constructor(call: Promise<unknown>, begin: (demand: Demand) => Promise<unknown>) {
    super(() => undefined);
    this.#call = call;
    this.#begin = begin;
  }

  /** If `result` is a `LazyResult`, calls back once its call has ended, which an eager call does unasked. */
  static onEnd(result: unknown, ended: () => void): void {
    if (result instanceof LazyResult) result.#call.then(ended, ended);
  }

  override then<A = unknown, B = never>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return (this.#begun ??= this.#begin({})).then(onValue, onError);
  }

  requestTransaction(batch: unknown): Promise<unknown> {
    return (this.#begun ??= this.#begin({ batch }));
  }
}
