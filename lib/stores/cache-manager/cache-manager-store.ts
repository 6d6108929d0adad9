/*
 * cache-manager has no atomic operations, so swaps and the journal are kept in order within this
 * process only. It also hides the failures of its backends, so each write is read back.
 */
import { randomUUID } from 'node:crypto';
import { implementing } from '../../options/readers.js';
import type {
  CacheStore,
  JournalExchange,
  JournalReply,
  StoreConnection,
  StoreOptions,
  Swap,
} from '../cache-store.js';
import { LocalJournal } from '../journal.js';
import { readStoreOptions } from '../store-options.js';

/** What the caches of cache-manager 5, 6 and 7 have in common. */
interface ManagedCache {
  get(key: string): Promise<unknown>;
  set(key: string, value: string, ttl?: number): Promise<unknown>;
  del(key: string): Promise<unknown>;
}

/** Long enough for a value to be read back. The record itself says when it expires. */
const SHORTEST_TTL = 1_000;
/** Stands under a key for a moment, to prove that a deletion reaches the backend. */
const TOMBSTONE = '!';

const connections = new WeakMap<ManagedCache, ManagedConnection>();

/**
 * Keeps entries in a cache of `cache-manager` 5, 6 or 7, such as Nest's `CACHE_MANAGER`, and so in
 * any Keyv backend. The guarantees about overlapping calls hold within one process only.
 */
export function cacheManagerStore(cache: ManagedCache, options?: StoreOptions): CacheStore {
  implementing(['get', 'set', 'del'], 'a cache of cache-manager (await it first)')(
    cache,
    "cacheManagerStore's argument",
  );
  readStoreOptions(options, "cacheManagerStore's options");
  const connection = connections.get(cache) ?? new ManagedConnection(cache);
  connections.set(cache, connection);
  return { kind: 'cache-manager', options, open: () => connection };
}

class ManagedConnection implements StoreConnection {
  private readonly turns = new Map<string, Promise<unknown>>();
  private readonly journals = new Map<string, LocalJournal>();

  constructor(private readonly cache: ManagedCache) {}

  /** A read cannot tell a dead backend from a miss, so the sign of life is a write. */
  async check(key: string): Promise<void> {
    await this.write(`${key}:${randomUUID()}`, undefined, null, 0);
  }

  get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return Promise.all(keys.map(async (key) => toBytes(await this.cache.get(key))));
  }

  swap(swaps: readonly Swap[]): Promise<boolean[]> {
    return Promise.all(
      swaps.map(({ key, expected, value, ttl }) =>
        this.inTurn(key, async () => {
          const before = await this.cache.get(key);
          const found = toBytes(before);
          if (expected !== undefined && !(found ? expected?.equals(found) : expected === null))
            return false;
          await this.write(key, before, value, ttl);
          return true;
        }),
      ),
    );
  }

  journal(key: string, exchanges: readonly JournalExchange[]): Promise<JournalReply[]> {
    const journal = this.journals.get(key) ?? new LocalJournal();
    this.journals.set(key, journal);
    const replies = exchanges.map(({ read, write }) => {
      const reply = {
        journal: 'local',
        count: journal.count,
        stamps: read.map((subject) => journal.stampOf(subject)),
      };
      if (write.length > 0) journal.stamp(write);
      return reply;
    });
    return Promise.resolve(replies);
  }

  private async write(
    key: string,
    before: unknown,
    value: Buffer | null,
    ttl: number,
  ): Promise<void> {
    const text = value?.toString('base64') ?? TOMBSTONE + randomUUID();
    // To cache-manager, 0 is no expiry.
    await this.cache.set(key, text, ttl === Infinity ? 0 : Math.max(ttl, SHORTEST_TTL));
    const after = await this.cache.get(key);
    if (after === undefined || after === null || after === before)
      throw new Error('a write did not reach its backend');
    if (value === null) await this.cache.del(key);
  }

  /** A write that has timed out keeps its turn, so that it cannot land after the eviction that follows it. */
  private inTurn<T>(key: string, task: () => Promise<T>): Promise<T> {
    const turn = this.turns.get(key)?.then(task, task) ?? task();
    this.turns.set(key, turn);
    const end = (): void => {
      if (this.turns.get(key) === turn) this.turns.delete(key);
    };
    turn.then(end, end);
    return turn;
  }
}

function toBytes(stored: unknown): Buffer | undefined {
  if (stored === undefined || stored === null) return undefined;
  if (typeof stored !== 'string') return Buffer.from('not ours');
  return stored.startsWith(TOMBSTONE) ? undefined : Buffer.from(stored, 'base64');
}
