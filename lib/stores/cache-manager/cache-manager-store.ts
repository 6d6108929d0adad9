/*
 * cache-manager has no atomic operations, so swaps and the journal are kept in order within this
 * process only. It also hides the failures of its backends, so each write is read back.
 */
import { randomUUID } from 'node:crypto';
import { nextTick } from 'node:process';
import { allDone } from '../../steps.js';
import { Unfinished } from '../../unfinished.js';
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
/** How long a shutdown waits for the last tombstones to be deleted. */
const TIDY_WAIT = 500;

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
  private readonly tidying = new Unfinished();
  private readonly journals = new Map<string, LocalJournal>();

  constructor(private readonly backend: Backend) {}

  /** A read cannot tell a dead backend from a miss, so the sign of life is a write. */
  async check(key: string): Promise<undefined> {
    await this.swap([{ key: `${key}:${randomUUID()}`, expected: undefined, value: null, ttl: 0 }]);
  }

  get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return Promise.all(keys.map(async (key) => toBytes(await this.backend.get(key))));
  }

  swap(swaps: readonly Swap[]): Promise<boolean[]> {
    return Promise.all(swaps.map((swap) => this.inTurn(swap)));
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

  async close(): Promise<void> {
    await this.tidying.done(TIDY_WAIT);
  }

  private async apply({ key, expected, value, ttl }: Swap): Promise<boolean> {
    if (expected === undefined) {
      await this.overwrite(key, value, ttl);
      return true;
    }
    const before = await this.backend.get(key);
    const found = toBytes(before);
    if (!(found ? expected?.equals(found) : expected === null)) return false;
    const text = textOf(value);
    await this.set(key, text, ttl);
    const after = await this.backend.get(key);
    if (after !== text && (after === undefined || after === null || after === before))
      throw lostWrite();
    return after === text;
  }

  private async overwrite(key: string, value: Buffer | null, ttl: number): Promise<void> {
    const read = (): Promise<unknown> => this.backend.get(key);
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const text = textOf(value);
      // Most backends keep the order of commands, so a read that follows at once shares the round trip.
      const [, early] = await allDone([this.set(key, text, ttl), new Promise(nextTick).then(read)]);
      if (early === text || (await read()) === text) return;
    }
    throw lostWrite();
  }

  private set(key: string, text: string, ttl: number): Promise<unknown> {
    const { backend } = this;
    const life = ttl > longestTtlOf(backend) ? foreverOf(backend) : Math.max(ttl, SHORTEST_TTL);
    return backend.set(key, text, life);
  }

  /** A tombstone reads as nothing and expires soon, so nobody waits for this. But a `Map` would keep it. */
  private async tidy(key: string): Promise<void> {
    const { backend } = this;
    await ('del' in backend ? backend.del(key) : backend.delete(key));
  }

  /** A write that has timed out keeps its turn, so that it cannot land after the eviction that follows it. */
  private inTurn(swap: Swap): Promise<boolean> {
    const { key, value } = swap;
    const done = this.turns.get(key)?.then(() => this.apply(swap)) ?? this.apply(swap);
    const end = (): void => {
      if (this.turns.get(key) === turn) this.turns.delete(key);
    };
    const turn: Promise<void> = done
      .then((held) => (held && value === null ? this.tidying.during(this.tidy(key)) : undefined))
      .then(end, end);
    this.turns.set(key, turn);
    return done;
  }
}

const textOf = (value: Buffer | null): string =>
  value?.toString('base64') ?? TOMBSTONE + randomUUID();

function lostWrite(): Error {
  return new Error('a write did not reach its backend');
}

function toBytes(stored: unknown): Buffer | undefined {
  if (stored === undefined || stored === null) return undefined;
  if (typeof stored !== 'string') return Buffer.from('not ours');
  return stored.startsWith(TOMBSTONE) ? undefined : Buffer.from(stored, 'base64');
}
