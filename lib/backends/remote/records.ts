/*
 * What the parts of one cache's remote backend share: its keys, version keys, write log and hints,
 * and the way between an entry and its record.
 */
import { type Dependency, NO_DEPENDENCIES } from '../../format/dependency.js';
import { KeySpace } from '../../format/key-space.js';
import { CLEAR, logKeyOfTag } from '../../format/log-keys.js';
import {
  BLANK,
  decodeRecord,
  encodeRecord,
  type Payload,
  type StoredRecord,
} from '../../format/record.js';
import { versionOfRecord } from '../../format/versions.js';
import type { EntryId } from '../../keys/key.js';
import { MAX_TIMER } from '../../options/duration.js';
import type { Swap } from '../../stores/cache-store.js';
import { UNKNOWN_CLASS } from '../../values/index.js';
import type { RemoteContext } from '../backend-context.js';
import type { ReadMode } from '../backend.js';
import type { PendingEntry } from '../entry.js';
import { LEASE_TTL } from '../leases.js';
import type { Link } from './connection/link.js';
import { Hints } from './hints.js';
import type { Payloads } from './payload.js';
import { RemoteEntry } from './remote-entry.js';
import { RemoteWriteLog } from './remote-write-log.js';
import { randomVersion, VersionKeys } from './version-keys.js';

/** A hit restarts the idle time only once this share of it has passed, since that is a write. */
export const IDLE_STEP = 1 / 16;

export class Records {
  readonly keys: KeySpace;
  readonly versionKeys: VersionKeys;
  readonly writeLog: RemoteWriteLog;
  readonly hints = new Hints();
  /** The longest life of an entry, and whether any had tags, as far as this process has seen. */
  longestLife: number;
  hasTags = false;
  readonly areNames: boolean;
  /** The cache's `version`, which begins each stored variant. It is quoted, which no variant is. */
  private readonly variantPrefix: string;
  /** The running mean of the records' bytes. Until one is seen, they are taken to be large. */
  private size?: number;
  private lastBlank?: StoredRecord;

  constructor(
    readonly link: Link,
    readonly payloads: Payloads,
    private readonly context: RemoteContext,
    wentBack: () => void,
  ) {
    this.keys = new KeySpace(link.settings.prefix, context.name);
    this.versionKeys = new VersionKeys(link, this.keys);
    this.writeLog = new RemoteWriteLog(link, this.keys.writeLog, wentBack);
    this.areNames = context.name === '';
    const { version } = context.settings;
    this.variantPrefix = version === undefined ? '' : JSON.stringify(version);
    const { ttl, idle, staleIfError } = context.settings;
    this.longestLife = Math.min(ttl, idle) + staleIfError;
  }

  /** What it weighs to read one record. A batch holds about four megabytes. */
  get readWeight(): number {
    return 1 + Math.floor((this.size ?? 65_536) / 8_192);
  }

  noteSize({ length }: Buffer): void {
    this.size = this.size === undefined ? length : this.size + (length - this.size) / 8;
  }

  private noteLife(life: number, tags: readonly unknown[]): void {
    if (life > this.longestLife) this.longestLife = life;
    if (tags.length > 0) this.hasTags = true;
  }

  get(key: string): Promise<Buffer | undefined> {
    return this.link.get(key, this.readWeight);
  }

  keptUntil({ expiresAt }: Pick<StoredRecord, 'expiresAt'>): number {
    return expiresAt + this.context.settings.staleIfError;
  }

  blank(epoch: number): StoredRecord {
    if (this.lastBlank?.epoch !== epoch)
      this.lastBlank = { ...BLANK, signature: this.keys.signature, epoch };
    return this.lastBlank;
  }

  /**
   * The entry of a record. There is none for another `version` of the cache, or for a class that is not
   * known yet. Throws if the value does not decode.
   */
  entryOf(id: EntryId, record: StoredRecord, now: number, mode: ReadMode): RemoteEntry | undefined {
    const { payload, tags, writtenAt, expiresAt, dependencies } = record;
    if (dependencies === undefined && this.context.expectsDependencies()) return undefined;
    const variant = record.variant.slice(this.variantPrefix.length);
    if (!record.variant.startsWith(this.variantPrefix) || variant.startsWith('"')) return undefined;
    const value = mode === 'exists' ? undefined : this.payloads.decode(payload as Payload);
    if (value === UNKNOWN_CLASS) return undefined;
    this.noteLife(expiresAt - writtenAt, tags);
    return new RemoteEntry(value, variant, this, id, record, now);
  }

  /** The versions that an outer entry must carry, to depend on this record. */
  observed(id: EntryId, record: StoredRecord): Dependency[] {
    const [cache, { server }] = [this.context.name, this.link];
    return [
      { cache, logKey: id, version: versionOfRecord(record), server },
      { cache, logKey: CLEAR, version: record.epoch, server },
      ...record.tags.map(([tag, version]) => ({
        cache,
        logKey: logKeyOfTag(tag),
        version,
        server,
      })),
      ...(record.dependencies ?? []),
    ];
  }

  /** The record that a pending entry becomes, but for the versions of its tags. */
  prepare({ packed, variant, ttl, tags, dependencies }: PendingEntry, epoch: number): StoredRecord {
    const writtenAt = this.link.clock.now();
    const expiresAt = writtenAt + Math.min(ttl, this.context.settings.idle);
    this.noteLife(expiresAt - writtenAt, tags);
    if (packed !== undefined) this.noteSize((packed as Payload).bytes);
    return {
      signature: this.keys.signature,
      epoch,
      writtenAt,
      ttlEndsAt: writtenAt + ttl,
      expiresAt,
      variant: this.variantPrefix + variant,
      tags: BLANK.tags,
      holders: BLANK.holders,
      version: 0,
      dependencies:
        dependencies ?? (this.context.expectsDependencies() ? NO_DEPENDENCIES : undefined),
      payload: packed as Payload | undefined,
    };
  }

  /** A placeholder keeps the version of the one before it, since nothing was written in between. */
  placeholder(record: StoredRecord, over: Buffer | undefined): StoredRecord {
    const { version, expiresAt } = decodeRecord(over) ?? BLANK;
    if (version === 0) return { ...record, version: randomVersion() };
    return { ...record, version, expiresAt: Math.max(expiresAt, record.expiresAt) };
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
      this.link.swap(this.swapOf(key, bytes, { ...record, expiresAt })),
      this.versionKeys.tags(tags, record.epoch, this.keptUntil({ expiresAt })),
    ]);
  }

  /** The swap that stores a record, or deletes it if it holds nothing any more. */
  swapOf(key: string, expected: Swap['expected'], record: StoredRecord): Swap {
    const isEmpty = record.payload === undefined && record.version === 0;
    const life = isEmpty ? 0 : this.keptUntil(record) - this.link.clock.now();
    const wait = Math.min(this.context.settings.loadWait, MAX_TIMER);
    const leased = record.holders.length === 0 ? 0 : LEASE_TTL + wait;
    const ttl = Math.ceil(Math.max(life, leased));
    // No store keeps a time this far off, and Redis refuses one that overflows.
    return {
      key,
      expected,
      value: ttl > 0 ? encodeRecord(record) : null,
      ttl: ttl > 1e13 ? Infinity : ttl,
    };
  }
}
