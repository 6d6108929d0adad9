import { setImmediate as nextTurn } from 'node:timers/promises';
import { sameHead } from '../../format/record.js';
import type { StoreConnection, StoreEvents, Swap } from '../cache-store.js';
import { DiskDatabase } from './database.js';
import { keysBetween, SPACE, textKey } from './layout.js';
import type { PrivateFolder } from './private-folder.js';
import { firstExpired, type Limits, rowOf, DiskTable } from './table.js';

interface DiskSettings extends Limits {
  readonly path: string;
  readonly persistent: boolean;
  /** The folder at `path`, if it comes and goes with this connection. */
  readonly own?: PrivateFolder;
}

/** How many records one turn of the event loop may delete or list. */
const PAGE = 256;
const SWEEP_EVERY = 1_000;
const LATEST = 2 ** 48 - 1;

export class DiskConnection implements StoreConnection {
  private database?: DiskDatabase;
  private opening?: Promise<void>;
  private sweeper?: NodeJS.Timeout;
  private closed = false;

  constructor(
    private readonly settings: DiskSettings,
    private readonly events: StoreEvents,
  ) {}

  async connect(): Promise<void> {
    if (this.closed) return;
    if (!this.database?.isOpen) {
      this.opening ??= this.open().finally(() => (this.opening = undefined));
    }
    await this.opening;
  }

  async get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    await this.ready();
    return this.current().read((db) => keys.map((key) => rowOf(db, key)?.value));
  }

  async swap(swaps: readonly Swap[]): Promise<boolean[]> {
    await this.ready();
    const database = this.current();
    const tooLarge: number[] = [];
    try {
      return database.write((db) => {
        const table = new DiskTable(db, this.settings);
        const results = swaps.map(({ key, expected, value, ttl }) => {
          const row = rowOf(db, key);
          if (!matches(row?.value, expected)) return false;
          if (row) table.remove(row);
          const expiresAt = Date.now() + ttl > LATEST ? 0 : Date.now() + ttl;
          if (value && !table.add(key, value, expiresAt)) tooLarge.push(value.length);
          return true;
        });
        table.trim();
        table.save();
        return results;
      });
    } catch (error) {
      // Even a deletion needs room. Were the file kept, a restart would bring the value back.
      const evicts = swaps.some(({ expected, value }) => value === null && expected === undefined);
      if (evicts && database.isOpen) database.discard();
      throw error;
    } finally {
      for (const size of tooLarge) {
        this.events.failed(
          new Error(`an entry of ${size} bytes is over maxBytes, and is not kept`),
        );
      }
    }
  }

  async *scan(prefix: string): AsyncIterable<string[]> {
    const end = textKey(SPACE.record, `${prefix}\xff`);
    for (let from = prefix; ; await nextTurn()) {
      const keys = this.current()
        .read((db) => keysBetween(db, textKey(SPACE.record, from), end, PAGE))
        .map((key) => key.toString('latin1', 1));
      yield keys;
      if (keys.length < PAGE) return;
      from = `${keys[PAGE - 1]} `;
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.opening?.catch(() => undefined);
    clearTimeout(this.sweeper);
    try {
      if (this.database?.isOpen) await this.database.close();
    } finally {
      this.settings.own?.remove();
    }
  }

  /** An operation that comes just after the file was lost goes to the new one. */
  private ready(): Promise<void> | undefined {
    return this.database?.isOpen && !this.opening ? undefined : this.connect();
  }

  private current(): DiskDatabase {
    if (this.database?.isOpen) return this.database;
    throw new Error('its file is not open');
  }

  private async open(): Promise<void> {
    const { path, persistent, own } = this.settings;
    await own?.claim();
    this.database = await DiskDatabase.open(path, persistent, (error) => this.events.failed(error));
    this.sweepIn(SWEEP_EVERY);
    // The limits may be lower than those that the file was written under.
    while (!this.closed && this.change((table) => table.trim(PAGE))) await nextTurn();
  }

  private change(task: (table: DiskTable) => boolean): boolean {
    return this.current().write((db) => {
      const table = new DiskTable(db, this.settings);
      const more = task(table);
      table.save();
      return more;
    });
  }

  private sweepIn(delay: number): void {
    clearTimeout(this.sweeper);
    this.sweeper = setTimeout(() => {
      let more = false;
      try {
        if (this.database?.isOpen && this.database.read(firstExpired)) {
          more = this.change((table) => table.expire(PAGE));
        }
      } catch (error) {
        this.events.failed(error);
      }
      this.sweepIn(more ? 1 : SWEEP_EVERY);
    }, delay).unref();
  }
}

function matches(found: Buffer | undefined, expected: Swap['expected']): boolean {
  if (expected === undefined) return true;
  if (expected === null || found === undefined) return expected === null && found === undefined;
  return sameHead(found, expected);
}
