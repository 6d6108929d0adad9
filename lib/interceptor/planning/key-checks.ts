import type { CacheCore } from '../../cache/cache-core.js';
import { CachingError, quote } from '../../errors.js';
import type { Plan } from '../plan.js';

/** Finds default keys that would collide, or could never meet. */
export class KeyChecks {
  /** For each cache, the methods that look it up. */
  private readonly readers = new Map<CacheCore, { plan: Plan; defaultKey: boolean }[]>();
  /** The first cache that was named after each `Class.method`. */
  private readonly ownCaches = new Map<string, { prototype: object; cache: CacheCore }>();

  constructor(private readonly warn: (message: string) => void) {}

  /** Namesakes get their caches by the order of loading, which may differ in the next process. */
  addOwn(label: string, prototype: object, cache: CacheCore): CacheCore {
    const first = this.ownCaches.get(label) ?? { prototype, cache };
    this.ownCaches.set(label, first);
    if (first.prototype === prototype || !(first.cache.settings.store ?? cache.settings.store))
      return cache;
    throw new CachingError(
      'KEY_CLASH',
      "another class of this name has such a method, and on a store each could get the other's " +
        'entries. Name the cache of either, as in @Cacheable("users-v2").',
    );
  }

  addReader(plan: Plan): void {
    for (const { caches, defaultKey } of plan.lookups) {
      for (const cache of caches) {
        const readers = this.readers.get(cache) ?? [];
        // `@CacheableEach` is meant to share its entries.
        const rivals = plan.each ? [] : readers.filter((other) => !other.plan.each);
        const rival = rivals.find(
          (other) =>
            defaultKey &&
            other.defaultKey &&
            other.plan.owner !== plan.owner &&
            other.plan.arity === plan.arity,
        );
        if (rival !== undefined) {
          throw new CachingError(
            'KEY_CLASH',
            `${rival.plan.label} and ${plan.label} would answer for each other: both use default keys in cache ` +
              `${quote(cache.name)}, with as many parameters. Give one a "key", or a cache of its own.`,
          );
        }
        const overlap = rivals.find(
          (other) =>
            defaultKey &&
            other.defaultKey &&
            (other.plan.arity === undefined) !== (plan.arity === undefined),
        );
        if (overlap !== undefined) {
          this.warn(
            `${overlap.plan.label} and ${plan.label} use default keys in cache ${quote(cache.name)}, and one takes ` +
              'any number of arguments, so they may answer for each other. Give one a "key".',
          );
        }
        this.readers.set(cache, [...readers, { plan, defaultKey }]);
      }
    }
  }

  /** Call it once the readers are known. */
  checkWriter(plan: Plan): void {
    const writes = [...plan.evictionsBefore, ...plan.puts, ...plan.evictions];
    const caches = new Set(writes.filter((step) => step.defaultKey).flatMap((step) => step.caches));
    for (const cache of caches) {
      const readers = (this.readers.get(cache) ?? []).filter(({ defaultKey }) => defaultKey);
      const arities = readers.map((reader) => reader.plan.arity ?? plan.arity);
      if (readers.length === 0 || plan.arity === undefined || arities.includes(plan.arity))
        continue;
      const labels = readers.map((reader) => reader.plan.label).join(' or ');
      this.warn(
        `${plan.label}: its default key can never match that of ${labels} in cache ${quote(cache.name)}, ` +
          'since their parameters differ in number. Give it a "key", or use "allEntries".',
      );
    }
  }
}
