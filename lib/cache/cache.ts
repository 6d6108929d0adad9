import type { StoreHealth } from '../backends/stores.js';
import { WriteBatch } from '../backends/write-batch.js';
import { type Key, requireKey, toKey, toNames, toTags } from '../keys/key.js';
import { type Duration, signedDuration } from '../options/duration.js';
import { callable, readOptions } from '../options/readers.js';
import { CachingError, locate, quote } from '../util/errors.js';
import { run } from '../util/steps.js';
import type { CacheCore } from './cache-core.js';
import { put, putIfAbsent, readEntry } from './direct.js';
import { getOrLoad } from './get-or-load.js';
import type { CacheStats } from './cache-stats.js';
import type { EntrySettings } from './pending-entries.js';

/** A label for entries that can be evicted together. */
export type Tag = string | number;

/** The options of one entry. */
export interface EntryOptions {
  /** Replaces the cache's `ttl`. With zero or less, nothing is stored. */
  ttl?: Duration;
  /** Labels for `evictTags`. Default: none. */
  tags?: Tag | readonly Tag[];
  /** Names for `CacheManager.invalidate`. Default: none. */
  dependsOn?: Tag | readonly Tag[];
}

const PUT_OPTIONS = {
  ttl: signedDuration,
  tags: (input: unknown): unknown => input,
  dependsOn: toNames,
};

/**
 * One named cache. Get it from `CacheManager`, or by `@InjectCache(name)`. Its keys are those of the
 * decorators: `evict(7)` removes what `find(7)` stored.
 */
export class Cache<V = unknown> {
  readonly name: string;

  /** @internal */
  constructor(
    name: string,
    private readonly open: () => CacheCore,
    private readonly fixedPartition?: string,
  ) {
    this.name = name;
  }

  /** The value, or `undefined` on a miss. Use `has` to tell a stored `undefined` from none. */
  async get(key: unknown): Promise<V | undefined> {
    return (await run(readEntry(this.open().current(), this.key(key), 'use')))?.value as
      V | undefined;
  }

  /** Whether there is an entry. This counts as neither a hit nor a use. */
  async has(key: unknown): Promise<boolean> {
    return (await run(readEntry(this.open().current(), this.key(key), 'inspect'))) !== undefined;
  }

  /** The value, loaded and stored on a miss. Concurrent misses of one key share one load. */
  async getOrLoad(
    key: unknown,
    load: () => V | PromiseLike<V>,
    options?: EntryOptions,
  ): Promise<V> {
    const id = this.key(key);
    callable(load, 'The loader of getOrLoad');
    return getOrLoad(this.open(), id, load, this.entrySettings(id, options)) as V | Promise<V>;
  }

  /** Replaces the entry. If two puts of one key overlap, the entry may be dropped instead. */
  async put(key: unknown, value: V, options?: EntryOptions): Promise<void> {
    const id = this.key(key);
    const cache = this.open();
    await cache.puts.during(run(put(cache.current(), id, value, this.entrySettings(id, options))));
  }

  /** Stores the value unless there is an entry, and says whether it did. */
  async putIfAbsent(key: unknown, value: V, options?: EntryOptions): Promise<boolean> {
    const id = this.key(key);
    const cache = this.open();
    return cache.puts.during(
      run(putIfAbsent(cache.current(), id, value, this.entrySettings(id, options))),
    );
  }

  async evict(key: unknown): Promise<void> {
    await this.open()
      .current()
      .write(new WriteBatch().evict(this.key(key)));
  }

  /** Evicts every entry that has any of these tags. */
  async evictTags(tags: Tag | readonly Tag[]): Promise<void> {
    await this.open()
      .current()
      .write(new WriteBatch().evictTags(this.tags(tags)));
  }

  /** Evicts every entry, in every partition. */
  async clear(): Promise<void> {
    await this.open().current().write(new WriteBatch().clear());
  }

  /** Figures for this process, over all partitions. */
  stats(): CacheStats {
    const { monitor, backend } = this.open();
    const usage = backend.usage();
    const stats: CacheStats = { ...monitor.counts(), size: usage?.entries ?? 0 };
    if (usage?.bytes !== undefined) stats.bytes = usage.bytes;
    return stats;
  }

  /** Whether its store answers, as this process last saw it. */
  health(): StoreHealth {
    return this.open().health();
  }

  /** This cache, fixed to one partition: for use outside a request. */
  inPartition(id: string | number): Cache<V> {
    const cache = this.open();
    if (cache.settings.partition === undefined) {
      const message = `Cache ${quote(this.name)} has no partitions. Give it the "partition" option.`;
      throw new CachingError('INVALID_OPTION', message);
    }
    return new Cache(this.name, this.open, cache.checkPartition(id));
  }

  private key(value: unknown): Key {
    return this.named((partition) => toKey(requireKey(value), partition));
  }

  private tags(value: unknown): string[] {
    return this.named((partition) => toTags(value, partition));
  }

  private entrySettings({ variant }: Key, options: unknown): EntrySettings {
    const {
      ttl,
      tags = [],
      dependsOn,
    } = this.named(() => readOptions(PUT_OPTIONS, options, 'options'));
    return { variant, ttl, tags: this.tags(tags), names: dependsOn };
  }

  private named<T>(make: (partition: string | undefined) => T): T {
    try {
      return make(this.fixedPartition ?? this.open().partition());
    } catch (error) {
      throw locate(error, `Cache ${quote(this.name)}`);
    }
  }
}
