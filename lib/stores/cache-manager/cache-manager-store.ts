/*
 * cache-manager has no atomic operations, so swaps and the journal are kept in order within this
 * process only. It also hides the failures of its backends, so each write is read back.
 */
import { randomUUID } from 'node:crypto';
import type {
  CacheStore,
  JournalExchange,
  JournalReply,
  StoreConnection,
  StoreOptions,
  Swap,
} from '../cache-store.js';
import { LocalJournal } from '../local-journal.js';
import { readStoreOptions } from '../store-options.js';
import { type Backend, backendOf, foreverOf, longestTtlOf, type ManagedCache } from './backend.js';

/** Long enough for a value to be read back. The record itself says when it expires. */
const SHORTEST_TTL = 1_000;
/** Stands under a key for a moment, to prove that a deletion reaches the backend. */
const TOMBSTONE = '!';
/** How often a write with no condition is tried, since another process may write right after it. */
const ATTEMPTS = 4;

const connections = new WeakMap<Backend, ManagedConnection>();

/**
 * Keeps entries in a cache of `cache-manager` 5, 6 or 7, such as Nest's `CACHE_MANAGER`, and so in
 * any Keyv backend. Of several tiers it uses the last. The guarantees about overlapping calls hold
 * within one process only.
 */
export function cacheManagerStore(cache: ManagedCache, options?: StoreOptions): CacheStore {
  const backend = backendOf(cache);
  readStoreOptions(options, "cacheManagerStore's options");
  const connection = connections.get(backend) ?? new ManagedConnection(backend);
  connections.set(backend, connection);
  return { kind: 'cache-manager', options, open: () => connection };
}

class ManagedConnection implements StoreConnection {
  readonly keepsJournalLocal = true;
  private readonly turns = new Map<string, Promise<unknown>>();
  private readonly journals = new Map<string, LocalJournal>();

  constructor(private readonly backend: Backend) {}

  /** A read cannot tell a dead backend from a miss, so the sign of life is a write. */
  async check(key: string): Promise<undefined> {
    await this.overwrite(`${key}:${randomUUID()}`, null, 0);
  }

  get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return Promise.all(keys.map(async (key) => toBytes(await this.backend.get(key))));
  }

  swap(swaps: readonly Swap[]): Promise<boolean[]> {
    return Promise.all(swaps.map((swap) => this.inTurn(swap.key, () => this.apply(swap))));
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

  private async apply({ key, expected, value, ttl }: Swap): Promise<boolean> {
    if (expected === undefined) {
      await this.overwrite(key, value, ttl);
      return true;
    }
    const before = await this.backend.get(key);
    const found = toBytes(before);
    if (!(found ? expected?.equals(found) : expected === null)) return false;
    const [landed, after] = await this.write(key, value, ttl);
    if (!landed && (after === undefined || after === null || after === before)) throw lostWrite();
    return landed;
  }

  private async overwrite(key: string, value: Buffer | null, ttl: number): Promise<void> {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const [landed] = await this.write(key, value, ttl);
      if (landed) return;
    }
    throw lostWrite();
  }

  /** Gives whether the write could be read back, and what was read. */
  private async write(key: string, value: Buffer | null, ttl: number): Promise<[boolean, unknown]> {
    const { backend } = this;
    const text = value?.toString('base64') ?? TOMBSTONE + randomUUID();
    await backend.set(
      key,
      text,
      ttl > longestTtlOf(backend) ? foreverOf(backend) : Math.max(ttl, SHORTEST_TTL),
    );
    const after = await backend.get(key);
    if (after === text && value === null)
      await ('del' in backend ? backend.del(key) : backend.delete(key));
    return [after === text, after];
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

function lostWrite(): Error {
  return new Error('a write did not reach its backend');
}

function toBytes(stored: unknown): Buffer | undefined {
  if (stored === undefined || stored === null) return undefined;
  if (typeof stored !== 'string') return Buffer.from('not ours');
  return stored.startsWith(TOMBSTONE) ? undefined : Buffer.from(stored, 'base64');
}
