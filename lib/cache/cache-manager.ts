import { toNames } from '../keys/key.js';
import { locate } from '../util/errors.js';
import type { CacheCore } from './cache-core.js';
import type { CacheRegistry } from './cache-registry.js';
import type { Cache, Tag } from './cache.js';
import type { CacheEvents } from './events.js';

function namesFor(method: string, names: unknown): string[] {
  try {
    return toNames(names);
  } catch (error) {
    throw locate(error, `CacheManager.${method}`);
  }
}

/** The caches of this app. Inject it anywhere. */
export class CacheManager {
  /** @internal */
  readonly registry: CacheRegistry;

  /** @internal */
  constructor(registry: CacheRegistry) {
    this.registry = registry;
  }

  get cacheNames(): string[] {
    return [...this.registry.cores.keys()];
  }

  /**
   * The caches as they are seen from outside any transaction.
   * @internal
   */
  get cores(): ReadonlyMap<string, CacheCore> {
    return this.registry.cores;
  }

  /** Throws for an undeclared name, unless `createUnknownCaches` applies. */
  getCache<V = unknown>(name: string): Cache<V> {
    this.registry.open(name);
    return this.registry.handle(name) as Cache<V>;
  }

  /** Clears every cache. If one fails, it rejects once the others are done. */
  async clearAll(): Promise<void> {
    const clears = this.cacheNames.map((name) => this.getCache(name).clear());
    await Promise.allSettled(clears);
    await Promise.all(clears);
  }

  /**
   * Voids every entry that depends on any of these names, in every cache, partition and store. In a
   * transaction it acts as an eviction does. If a store fails it rejects, and is replayed there later.
   */
  async invalidate(names: Tag | readonly Tag[]): Promise<void> {
    const { tracking } = this.registry;
    await tracking.invalidator.invalidateAtCommit(
      tracking.withAliases(namesFor('invalidate', names)),
    );
  }

  /** Makes the entry of the running tracked load depend on these names. Elsewhere it does nothing. */
  track(names: Tag | readonly Tag[]): void {
    this.registry.tracking.current()?.addNames(namesFor('track', names));
  }

  /** Listens to every cache, until the returned function is called. A listener cannot fail a call. */
  on<E extends keyof CacheEvents>(
    event: E,
    listener: (event: CacheEvents[E]) => unknown,
  ): () => void {
    return this.registry.events.on(event, listener);
  }
}
