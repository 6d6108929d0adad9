import type { CacheCore } from '../../cache/cache-core.js';
import type { Plan } from '../../invocation/plan.js';
import { CachingError, quote } from '../../util/errors.js';
import { type GivenKey, isSingleValue, textOf } from './given-keys.js';

export interface KeyedMethod {
  readonly plan: Plan;
  readonly keys: readonly GivenKey[];
}

interface LookupSite extends KeyedMethod {
  readonly defaultKey: boolean;
}

/** Finds default keys that would collide, or could never meet. */
export class KeyChecks {
  /** For each cache, the methods that look it up. */
  private readonly readers = new Map<CacheCore, LookupSite[]>();
  private readonly methods: KeyedMethod[] = [];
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

  add(method: KeyedMethod): void {
    const { plan } = method;
    this.methods.push(method);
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
        this.readers.set(cache, [...readers, { ...method, defaultKey }]);
      }
    }
  }

  /** Checks every writer, since a reader may be planned after its writer. */
  checkWriters(): void {
    for (const writer of this.methods) {
      this.checkDefaultKeys(writer.plan);
      for (const cache of writer.plan.caches) this.checkMixedKeys(writer, cache);
    }
  }

  /** A default key of several parameters equals no single value, whichever side has it. */
  private checkMixedKeys({ plan, keys }: KeyedMethod, cache: CacheCore): void {
    const keysIn = (all: readonly GivenKey[], reads: boolean): GivenKey[] =>
      all.filter(
        (given) => given.reads === reads && given.cacheNames?.includes(cache.name) !== false,
      );
    const writes = keysIn(keys, false);
    const readers = (this.readers.get(cache) ?? []).filter((reader) => reader.plan !== plan);
    if (writes.length === 0 || readers.length === 0 || writes.some(({ sweeps }) => sweeps)) return;
    const warn = (reader: LookupSite, several: Plan): void =>
      this.warn(
        `${plan.label}: its key can never match that of ${reader.plan.label} in cache ${quote(cache.name)}, since the ` +
          `default key of ${several.label} is made of all its ${several.arity} parameters, optional ones too. ` +
          `Give ${several.label} a "key" like the other's, or evict by "tags".`,
      );

    if (writes.every(isSingleValue)) {
      const missed = readers.filter((reader) => reader.defaultKey && (reader.plan.arity ?? 0) > 1);
      // Where another reader fits the key, only one that takes the same id is meant as well.
      const fits = readers.some((reader) => !reader.defaultKey || (reader.plan.arity ?? 1) === 1);
      const words = writes.flatMap(({ key = '' }) => textOf(key).split(/[^\w$]+/));
      for (const reader of missed)
        if (!fits || words.includes(reader.plan.parameters?.[0] ?? '.')) warn(reader, reader.plan);
    } else if (
      (plan.arity ?? 0) > 1 &&
      writes.every(({ key }) => key === undefined) &&
      readers.every((reader) => keysIn(reader.keys, true).every(isSingleValue))
    ) {
      warn(readers[0], plan);
    }
  }

  private checkDefaultKeys(plan: Plan): void {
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
