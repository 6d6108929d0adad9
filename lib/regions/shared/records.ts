import type { EntryId } from '../../keys/key.js';
import {
  BLANK,
  decodeRecord,
  encodeRecord,
  type Payload,
  type StoredRecord,
  type TagToken,
} from '../../stores/record.js';
import { UNKNOWN_CLASS } from '../../values/index.js';
import type { Draft, Entry } from '../entry.js';
import type { RegionContext } from '../region-context.js';
import type { ReadMode } from '../region.js';
import { backOff } from './contention.js';
import { KeySpace } from './key-space.js';
import type { Link } from './link.js';
import { Markers } from './markers.js';
import type { Payloads } from './payload.js';

/** How long a lease is kept, so that a slow load can still fill. A dead one holds nobody that long. */
const LEASE_TTL = 600_000;
/** A hit restarts the idle time only once this share of it has passed, since that is a write. */
export const IDLE_STEP = 1 / 16;

const NO_TAGS: readonly string[] = [];

export interface SharedEntry extends Entry {
  /** Milliseconds until it expires, unless it is used. */
  readonly remaining: number;
}

/** Reads and swaps the records of one cache. */
export class Records {
  readonly keys: KeySpace;
  readonly markers: Markers;
  /** Whether a clear may leave records that never expire. */
  hasEternal: boolean;
  /** Begins each stored variant. It is quoted, which no variant is. */
  private readonly version: string;

  constructor(
    readonly link: Link,
    readonly payloads: Payloads,
    private readonly context: RegionContext,
  ) {
    this.keys = new KeySpace(link.settings.prefix, context.name);
    this.markers = new Markers(link, this.keys);
    const { version } = context.settings;
    this.version = version === undefined ? '' : JSON.stringify(version);
    this.hasEternal =
      Math.min(context.settings.ttl, context.settings.idle) + context.settings.staleIfError ===
      Infinity;
  }

  keptUntil({ expiresAt }: Pick<StoredRecord, 'expiresAt'>): number {
    return expiresAt + this.context.settings.staleIfError;
  }

  blank(epoch: number): StoredRecord {
    return { ...BLANK, signature: this.keys.signature, epoch };
  }

  /** Gives `undefined` for another version, or a class that is not known yet. Throws if it does not decode. */
  entryOf(record: StoredRecord, now: number, mode: ReadMode): SharedEntry | undefined {
    const { payload, tags, writtenAt, expiresAt } = record;
    const variant = record.variant.slice(this.version.length);
    if (!record.variant.startsWith(this.version) || variant.startsWith('"')) return undefined;
    const value = mode === 'exists' ? undefined : this.payloads.decode(payload as Payload);
    if (value === UNKNOWN_CLASS) return undefined;
    if (expiresAt === Infinity) this.hasEternal = true;
    return {
      value,
      variant,
      tags: tags.length === 0 ? NO_TAGS : tags.map(([tag]) => tag),
      age: now - writtenAt,
      remaining: expiresAt - now,
    };
  }

  /** The record that a draft becomes, with its tags' markers in place. */
  async prepare({ packed, variant, tags, ttl }: Draft, epoch: number): Promise<StoredRecord> {
    const writtenAt = this.link.clock.now();
    const expiresAt = writtenAt + Math.min(ttl, this.context.settings.idle);
    if (expiresAt === Infinity) this.hasEternal = true;
    const tokens: TagToken[] = await this.markers.tags(tags, epoch, this.keptUntil({ expiresAt }));
    return {
      ...this.blank(epoch),
      writtenAt,
      ttlEndsAt: writtenAt + ttl,
      expiresAt,
      variant: this.version + variant,
      tags: tokens,
      payload: packed as Payload,
    };
  }

  /** Restarts the idle time, if that is due. A swap that loses has lost to a later use or write. */
  touch(
    key: string,
    bytes: Buffer,
    record: StoredRecord,
    now: number,
  ): Promise<unknown> | undefined {
    const { idle } = this.context.settings;
    if (idle === Infinity) return undefined;
    const expiresAt = Math.min(record.ttlEndsAt, now + idle);
    if (expiresAt - record.expiresAt < idle * IDLE_STEP) return undefined;
    const tags = record.tags.map(([tag]) => tag);
    return Promise.all([
      this.swap(key, bytes, { ...record, expiresAt }),
      this.markers.tags(tags, record.epoch, this.keptUntil({ expiresAt })),
    ]);
  }

  /** Gives the bytes that now stand, `null` if it deleted the key, or `undefined` if it lost. */
  async swap(
    key: string,
    expected: Buffer | null | undefined,
    record: StoredRecord,
  ): Promise<Buffer | null | undefined> {
    const life = record.payload === undefined ? 0 : this.keptUntil(record) - this.link.clock.now();
    const leased = record.holders.length === 0 ? 0 : LEASE_TTL + this.context.settings.loadWait;
    const ttl = Math.ceil(Math.max(life, leased));
    const value = ttl > 0 ? encodeRecord(record) : null;
    // No store keeps a time this far off, and Redis refuses one that overflows.
    const applied = await this.link.swap({
      key,
      expected,
      value,
      ttl: ttl > 1e13 ? Infinity : ttl,
    });
    return applied ? value : undefined;
  }

  /** Changes the record last seen as `bytes`, until that succeeds or `change` declines. */
  async update(
    id: EntryId,
    bytes: Buffer | undefined,
    change: (record: StoredRecord) => StoredRecord | undefined,
  ): Promise<boolean> {
    const key = this.keys.entry(id);
    for (let attempt = 1; ; await backOff(attempt++)) {
      const record = decodeRecord(bytes);
      const next = record && change(record);
      if (next === undefined) return false;
      if ((await this.swap(key, bytes, next)) !== undefined) return true;
      bytes = await this.link.get(key);
    }
  }

  delete(key: string): Promise<boolean> {
    return this.link.swap({ key, expected: undefined, value: null, ttl: 0 });
  }
}
