/*
 * cache-manager has no atomic operations, so swaps and the write log are kept in order within this
 * process only. It also hides the failures of its backends, so each write is read back.
 */
import { randomUUID } from 'node:crypto';
import { nextTick } from 'node:process';
import { allDone } from '../../util/steps.js';
import { Unfinished } from '../../util/unfinished.js';
import type {
  LogExchange,
  LogReply,
  StoreConnection,
  Swap,
  Voided,
  Voiding,
} from '../cache-store.js';
import { LocalWriteLog } from '../local-write-log.js';
import { foreverOf, longestTtlOf, type ManagedStore } from './managed-cache.js';

/** Long enough for a value to be read back. The record itself says when it expires. */
const SHORTEST_TTL = 1_000;
/** Stands under a key for a moment, and reads as nothing. It proves that a deletion reaches the backend. */
const TOMBSTONE = '!';
/** How often a write with no condition is tried, since another process may write right after it. */
const ATTEMPTS = 4;
/** How long a shutdown waits for the last tombstones to be deleted. */
const TIDY_WAIT = 500;

/** What keeps the order, for all the apps of this process that use one backend. */
interface Ordering {
  readonly turns: Map<string, Promise<unknown>>;
  readonly logs: Map<string, LocalWriteLog>;
}

const orders = new WeakMap<ManagedStore, Ordering>();

export class ManagedConnection implements StoreConnection {
  readonly keepsLogLocal = true;
  private readonly order: Ordering;
  private readonly tidying = new Unfinished();
  private isClosed = false;

  constructor(private readonly given: ManagedStore) {
    this.order = orders.get(given) ?? { turns: new Map(), logs: new Map() };
    orders.set(given, this.order);
  }

  /** A read cannot tell a dead backend from a miss, so the sign of life is a write. */
  async check(key: string): Promise<undefined> {
    await this.apply({ key: `${key}:${randomUUID()}`, expected: undefined, value: null, ttl: 0 });
  }

  get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return Promise.all(keys.map(async (key) => toBytes(await this.backend.get(key))));
  }

  swap(swaps: readonly Swap[]): Promise<boolean[]> {
    return Promise.all(swaps.map((swap) => this.inTurn(swap.key, () => this.apply(swap))));
  }

  journal(key: string, exchanges: readonly LogExchange[]): Promise<LogReply[]> {
    const log = this.order.logs.get(key) ?? new LocalWriteLog();
    this.order.logs.set(key, log);
    const replies = exchanges.map(({ read, write }) => {
      const reply = {
        journal: 'local',
        count: log.sequence,
        stamps: read.map((logKey) => log.sequenceOf(logKey)),
      };
      if (write.length > 0) log.append(write);
      return reply;
    });
    return Promise.resolve(replies);
  }

  /**
   * The tombstones are deleted in the background. At worst, that takes away a later version key of
   * another process.
   */
  async logAndDelete({ log, deletions }: Voiding): Promise<Voided> {
    await this.journal(log.key, [log]);
    const writes = deletions.map((key) => {
      const write = this.inTurn(key, () => this.overwrite(key, null, 0));
      const tidy = this.inTurn(key, () => write.then(() => this.removeTombstone(key)));
      this.tidying.during(tidy).catch(() => undefined);
      return write;
    });
    await Promise.all(writes);
    return {};
  }

  async close(): Promise<void> {
    await this.tidying.done(TIDY_WAIT);
    this.isClosed = true;
  }

  /** A write that has timed out must not go on after the shutdown: Keyv connects again for any command. */
  private get backend(): ManagedStore {
    if (this.isClosed) throw new Error('the app has shut down');
    return this.given;
  }

  private async apply({ key, expected, value, ttl }: Swap): Promise<boolean> {
    if (expected === undefined) await this.overwrite(key, value, ttl);
    else if (!(await this.replace(key, expected, value, ttl))) return false;
    if (value === null) await this.removeTombstone(key);
    return true;
  }

  private async replace(
    key: string,
    expected: Buffer | null,
    value: Buffer | null,
    ttl: number,
  ): Promise<boolean> {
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

  private async removeTombstone(key: string): Promise<void> {
    const { backend } = this;
    await ('del' in backend ? backend.del(key) : backend.delete(key));
  }

  /** A write that has timed out keeps its turn, so that it cannot land after the eviction that follows it. */
  private inTurn<T>(key: string, task: () => Promise<T>): Promise<T> {
    const { turns } = this.order;
    const turn = turns.get(key)?.then(task, task) ?? task();
    turns.set(key, turn);
    const end = (): void => {
      if (turns.get(key) === turn) turns.delete(key);
    };
    turn.then(end, end);
    return turn;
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
