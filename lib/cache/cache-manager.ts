import type { Cache } from './cache.js';
import type { CacheCore } from './cache-core.js';
import type { CacheRegistry } from './cache-registry.js';
import type { CacheEvents } from './events.js';

/** The caches of this app. Inject it anywhere. */
export class CacheManager {
  /** @internal */
  constructor(private readonly registry: CacheRegistry) {}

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

  /** Listens to every cache, until the returned function is called. A listener cannot fail a call. */
  on<E extends keyof CacheEvents>(
    event: E,
    listener: (event: CacheEvents[E]) => unknown,
  ): () => void {
    return this.registry.events.on(event, listener);
  }
}
