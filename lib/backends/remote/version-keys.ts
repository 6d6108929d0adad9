/*
 * Each tag has a version key, and so has the whole cache, whose version is called its epoch. A tag
 * eviction or a clear deletes that one key (G5). An entry carries the versions that it was stored
 * under, and is void unless the keys still hold them. Versions are random, so a key that the server
 * has lost is no different from one that was deleted.
 *
 * There are two ways to a version. `tags` reads the keys, and makes those that are missing. `guess`
 * goes by what this process last saw, and leaves it to the store to check that within the write.
 *
 * A load needs its tags' versions before there is an entry. So it makes provisional keys, with an
 * epoch of 0. Such a key lasts as long as a lease, until a fill gives it the life of its entries.
 */
import { randomInt } from 'node:crypto';
import type { KeySpace } from '../../format/key-space.js';
import { CLEAR, logKeyOfTag, tagOf } from '../../format/log-keys.js';
import {
  BLANK,
  decodeRecord,
  encodeRecord,
  epochOf,
  type StoredRecord,
  type TagVersion,
} from '../../format/record.js';
import { versionIn, versionOfRecord } from '../../format/versions.js';
import type { EntryId } from '../../keys/key.js';
import type { Held } from '../../stores/cache-store.js';
import { Recent } from '../../util/recent.js';
import { LEASE_TTL } from '../leases.js';
import type { Link } from './connection/link.js';
import { backOff } from './contention.js';
import { MAX_TAGS_AT_ONCE } from './hints.js';
import type { SwapStep } from './remote-write-log.js';

export const PROVISIONAL = 0;
const BLANK_TTL = 10_000;
/** A tag's version key outlives its entries by this share, so that not every fill has to extend it. */
const SLACK = 0.1;

const REMEMBERED = 5_000;

/** The versions for an entry. They count only if `swaps` go before its write, and `beside` holds at it. */
export interface TagVersions {
  readonly tags: TagVersion[];
  readonly swaps?: SwapStep[];
  readonly beside?: Held[];
}

export const randomVersion = (): number => randomInt(1, 2 ** 48);

export class VersionKeys {
  /** The cache's own version key, as this process last read it. */
  clear: Buffer | undefined;
  /** The epoch in `clear`. */
  lastEpoch = 0;
  /** Each tag's version key, as this process last saw it. */
  private readonly seen = new Recent<string, Buffer>(REMEMBERED);

  constructor(
    private readonly link: Link,
    private readonly keys: KeySpace,
  ) {}

  /** Reads the cache's epoch, and makes one if there is none. */
  async epoch(): Promise<number> {
    this.clear = await this.settle(this.keys.clear, (found) =>
      found.epoch === 0 ? { ...found, epoch: randomVersion(), expiresAt: Infinity } : found,
    );
    return (this.lastEpoch = epochOf(this.clear));
  }

  /** Notes a reading of the cache's own version key, and gives its epoch. */
  sawClear(versionKey: Buffer | undefined): number {
    const epoch = epochOf(versionKey);
    if (epoch !== this.lastEpoch) this.clear = versionKey && Buffer.from(versionKey);
    return (this.lastEpoch = epoch);
  }

  saw(tag: string, versionKey: Buffer | undefined): void {
    if (versionKey === undefined) this.seen.delete(tag);
    // The bytes are copied, since they may be part of a large reply.
    else if (!this.seen.get(tag)?.equals(versionKey)) this.seen.set(tag, Buffer.from(versionKey));
  }

  async read(tag: string): Promise<number> {
    const versionKey = await this.link.get(this.keys.tag(tag));
    this.saw(tag, versionKey);
    return versionIn(versionKey);
  }

  async areUnchanged(tags: readonly TagVersion[]): Promise<boolean> {
    const versions = await Promise.all(tags.map(([tag]) => this.read(tag)));
    return tags.every(([, version], index) => versions[index] === version);
  }

  /** The versions of these tags, whose version keys will last at least `until` then. */
  async tags(tags: readonly string[], epoch: number, until: number): Promise<TagVersions> {
    const renew = (found: StoredRecord): StoredRecord => this.renewed(found, epoch, until);
    const versions = tags.map(async (tag): Promise<TagVersion> => {
      const versionKey = await this.settle(this.keys.tag(tag), renew);
      this.saw(tag, versionKey);
      return [tag, versionIn(versionKey)];
    });
    return { tags: await Promise.all(versions) };
  }

  /** Like `tags`, but with no round trip, if the store can check the guess. The write needs a checkpoint. */
  guess(tags: readonly string[], epoch: number, until: number): TagVersions | undefined {
    if (!this.link.runsGroups || tags.length > MAX_TAGS_AT_ONCE) return undefined;
    const versions: Required<TagVersions> = { tags: [], swaps: [], beside: [] };
    for (const tag of tags) {
      const key = this.keys.tag(tag);
      const expected = this.seen.get(tag) ?? null;
      const found = decodeRecord(expected ?? undefined) ?? this.blank();
      const versionKey = this.renewed(found, epoch, until);
      const bytes = versionKey === found ? (expected as Buffer) : encodeRecord(versionKey);
      if (versionKey !== found) {
        // A client may send a command twice, which must not bring a version back after an eviction.
        const guards = found.version === 0 ? [logKeyOfTag(tag)] : undefined;
        versions.swaps.push({ key, expected, value: bytes, ttl: this.ttlOf(versionKey), guards });
        // Writes that are sent before the answer comes build on this guess.
        this.saw(tag, bytes);
      }
      versions.tags.push([tag, versionKey.version]);
      versions.beside.push({ key, bytes });
    }
    return versions;
  }

  /** Deletes a version key that no entry has used. */
  async discardUnused(tag: string): Promise<void> {
    const expected = this.seen.get(tag);
    if (decodeRecord(expected)?.expiresAt !== 0) return;
    this.seen.delete(tag);
    await this.link.swap({ key: this.keys.tag(tag), expected, value: null, ttl: 0 });
  }

  private blank(): StoredRecord {
    return { ...BLANK, signature: this.keys.signature };
  }

  private renewed(found: StoredRecord, epoch: number, until: number): StoredRecord {
    if (epoch === PROVISIONAL)
      return found.version === 0 ? { ...found, epoch, version: randomVersion() } : found;
    if (found.version !== 0 && found.epoch === epoch && found.expiresAt >= until) return found;
    const slack = Math.max(0, until - this.link.clock.now()) * SLACK;
    const expiresAt = Math.max(found.expiresAt, until + slack);
    return { ...found, epoch, version: found.version || randomVersion(), expiresAt };
  }

  private ttlOf({ epoch, expiresAt }: StoredRecord): number {
    return Math.max(
      epoch === PROVISIONAL ? LEASE_TTL : 1,
      Math.ceil(expiresAt - this.link.clock.now()),
    );
  }

  private async settle(
    key: string,
    change: (found: StoredRecord) => StoredRecord,
  ): Promise<Buffer> {
    const { link } = this;
    const blank = this.blank();
    for (let attempt = 1; ; await backOff(attempt++)) {
      let expected = await link.get(key);
      if (expected === undefined) {
        // A client may send a command twice. If the swap that makes the key carried the version, it
        // could undo a deletion.
        expected = encodeRecord(blank);
        if (!(await link.swap({ key, expected: null, value: expected, ttl: BLANK_TTL }))) continue;
      }
      const found = decodeRecord(expected) ?? blank;
      const versionKey = change(found);
      if (versionKey === found) return expected;
      const value = encodeRecord(versionKey);
      if (await link.swap({ key, expected, value, ttl: this.ttlOf(versionKey) })) return value;
    }
  }
}

/** Reads the present version of an entry, a tag or the clear. A read that spans a loss of data gives 0. */
export async function readVersion(
  link: Link,
  keys: KeySpace,
  logKey: EntryId,
  entryWeight = 1,
): Promise<number> {
  const { losses } = link;
  const tag = tagOf(logKey);
  let version: number;
  if (logKey === CLEAR) version = epochOf(await link.get(keys.clear));
  else if (tag !== undefined) version = versionIn(await link.get(keys.tag(tag)));
  else version = versionOfRecord(decodeRecord(await link.get(keys.entry(logKey), entryWeight)));
  return losses === link.losses ? version : 0;
}
