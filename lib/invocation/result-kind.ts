import { isObservable } from 'rxjs';
import type { CacheCore } from '../cache/cache-core.js';
import { CachingError, locate, quote } from '../util/errors.js';
import type { Plan, ResultKind } from './plan.js';

/** For each cache, whether every method that has run on it was synchronous. */
const onlySynchronous = new WeakMap<CacheCore, boolean>();

/** What kind of result a method gives: as it is declared, or else as it was seen to. */
export class KindOfResult {
  kind: ResultKind | undefined;
  /** The kind of the method's last result. */
  private told?: ResultKind;

  constructor(private readonly plan: Plan) {
    this.kind = plan.declaredKind ?? (plan.synchronous ? undefined : 'promise');
  }

  /** Whether a hit can be given the right form. Until then, the body runs to show the form. */
  get allowsHits(): boolean {
    if (this.kind !== undefined) return true;
    // A return type that names no promise, beside methods that are all synchronous, is taken to be
    // synchronous too.
    const seen = this.plan.caches.map((cache) => onlySynchronous.get(cache));
    return !this.plan.unannotated && seen.includes(true) && !seen.includes(false);
  }

  learn(result: unknown): ResultKind {
    const isThenable = typeof (result as PromiseLike<unknown> | undefined)?.then === 'function';
    const kind = isThenable ? 'promise' : isObservable(result) ? 'observable' : 'value';
    if (kind === this.told) return kind;
    this.told = kind;
    if (this.kind !== 'promise') this.kind = kind;
    for (const cache of this.plan.caches) {
      onlySynchronous.set(cache, this.kind === 'value' && onlySynchronous.get(cache) !== false);
    }
    return kind;
  }

  /** The error for a method that was taken to return a promise, and gave this instead. */
  objection(kind: ResultKind): unknown {
    const { caches, declaredKind, label } = this.plan;
    const remote = caches.find(({ backend }) => !backend.synchronous);
    return remote && declaredKind === undefined && kind !== 'promise'
      ? locate(mustBeAsync(remote), label)
      : undefined;
  }

  returning(result: unknown): unknown {
    return this.kind === 'promise' ? Promise.resolve(result) : result;
  }

  throwing(error: unknown): Promise<never> {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as it is
    if (this.kind === 'promise') return Promise.reject(error);
    throw error;
  }
}

export function mustBeAsync(cache: CacheCore): CachingError {
  const ehcache =
    cache.settings.store?.kind === 'disk'
      ? ' If the cache comes from an ehcache.xml, fromEhcacheXml(path, { overflow: false }) keeps it in memory.'
      : '';
  return new CachingError(
    'WRONG_RESULT_KIND',
    `cache ${quote(cache.name)} is not in memory, so it cannot answer at once. Make the method async, ` +
      'or declare that it returns an Observable (imported as a value, not with "import type").' +
      ehcache,
  );
}
