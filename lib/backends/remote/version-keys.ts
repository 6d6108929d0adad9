/*
 * A clear and a tag eviction each delete one marker. An entry carries the tokens that its markers
 * had, and is void unless they still have them. Tokens are random, so a marker that the server has
 * lost is no different from one that was deleted.
 *
 * There are two ways to a token. `tags` reads the markers and makes those that are missing. `guess`
 * goes by what this process last saw, and leaves it to the store to check that within the write.
 *
 * A load needs its tags' tokens before there is an entry. So it makes provisional markers, with an epoch
 * of 0. Such a one lasts as long as a lease, until a fill gives it the life of its entries.
 */
import { randomInt } from 'node:crypto';
import type { KeySpace } from '../../format/key-space.js';
import {
  BLANK,
  decodeRecord,
  encodeRecord,
  epochOf,
  type StoredRecord,
  type TagToken,
} from '../../format/record.js';
import type { Held } from '../../stores/cache-store.js';
import { Recent } from '../../util/recent.js';
import { LEASE_TTL } from '../leases.js';
import { tagSubject } from '../write-log.js';
import type { Link } from './connection/link.js';
import { backOff } from './contention.js';
import type { SwapStep } from './remote-write-log.js';
import { MAX_TAGS_AT_ONCE } from './tag-hints.js';

export const PROVISIONAL = 0;
const BLANK_TTL = 10_000;
/** A tag's marker outlives its entries by this share, so that not every fill has to extend it. */
const SLACK = 0.1;

const REMEMBERED = 5_000;

/** The tokens for an entry. They count only if `swaps` go before its write, and `beside` holds at it. */
export interface Tokens {
  readonly tags: TagToken[];
  readonly swaps?: SwapStep[];
  readonly beside?: Held[];
}

export const tokenOf = (marker: Buffer | undefined): number => decodeRecord(marker)?.token ?? 0;

export const randomToken = (): number => randomInt(1, 2 ** 48);

export class Markers {
  /** The last clear marker that this process has read. */
  clear: Buffer | undefined;
  /** Its epoch. */
  lastEpoch = 0;
  /** By tag. */
  private readonly seen = new Recent<string, Buffer>(REMEMBERED);

  constructor(
    private readonly link: Link,
    private readonly keys: KeySpace,
  ) {}

  /** The clear marker's token, made anew if there is none. */
  async epoch(): Promise<number> {
    this.clear = await this.settle(this.keys.clear, (found) =>
      found.epoch === 0 ? { ...found, epoch: randomToken(), expiresAt: Infinity } : found,
    );
    return (this.lastEpoch = epochOf(this.clear));
  }

  /** Gives its epoch. */
  sawClear(marker: Buffer | undefined): number {
    const epoch = epochOf(marker);
    if (epoch !== this.lastEpoch) this.clear = marker && Buffer.from(marker);
    return (this.lastEpoch = epoch);
  }

  saw(tag: string, marker: Buffer | undefined): void {
    if (marker === undefined) this.seen.delete(tag);
    // A copy, since the bytes may be part of a large reply.
    else if (!this.seen.get(tag)?.equals(marker)) this.seen.set(tag, Buffer.from(marker));
  }

  async read(tag: string): Promise<number> {
    const marker = await this.link.get(this.keys.tag(tag));
    this.saw(tag, marker);
    return tokenOf(marker);
  }

  async stand(tags: readonly TagToken[]): Promise<boolean> {
    const tokens = await Promise.all(tags.map(([tag]) => this.read(tag)));
    return tags.every(([, token], index) => tokens[index] === token);
  }

  /** The tokens of these tags, whose markers will last at least `until` then. */
  async tags(tags: readonly string[], epoch: number, until: number): Promise<Tokens> {
    const renew = (found: StoredRecord): StoredRecord => this.renewed(found, epoch, until);
    const tokens = tags.map(async (tag): Promise<TagToken> => {
      const marker = await this.settle(this.keys.tag(tag), renew);
      this.saw(tag, marker);
      return [tag, tokenOf(marker)];
    });
    return { tags: await Promise.all(tokens) };
  }

  /** The same with no round trip, if the store can check it. The write needs a checkpoint. */
  guess(tags: readonly string[], epoch: number, until: number): Tokens | undefined {
    if (!this.link.runsGroups || tags.length > MAX_TAGS_AT_ONCE) return undefined;
    const tokens: Required<Tokens> = { tags: [], swaps: [], beside: [] };
    for (const tag of tags) {
      const key = this.keys.tag(tag);
      const expected = this.seen.get(tag) ?? null;
      const found = decodeRecord(expected ?? undefined) ?? this.blank();
      const marker = this.renewed(found, epoch, until);
      const bytes = marker === found ? (expected as Buffer) : encodeRecord(marker);
      if (marker !== found) {
        // A client may send a command twice, which must not bring a token back after an eviction.
        const guards = found.token === 0 ? [tagSubject(tag)] : undefined;
        tokens.swaps.push({ key, expected, value: bytes, ttl: this.ttlOf(marker), guards });
        // The writes that follow in this flight build on it.
        this.saw(tag, bytes);
      }
      tokens.tags.push([tag, marker.token]);
      tokens.beside.push({ key, bytes });
    }
    return tokens;
  }

  /** Deletes a marker that no entry has used. */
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
      return found.token === 0 ? { ...found, epoch, token: randomToken() } : found;
    if (found.token !== 0 && found.epoch === epoch && found.expiresAt >= until) return found;
    const slack = Math.max(0, until - this.link.clock.now()) * SLACK;
    const expiresAt = Math.max(found.expiresAt, until + slack);
    return { ...found, epoch, token: found.token || randomToken(), expiresAt };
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
        // A client may send a command twice. Were this one to carry the token, it could undo a deletion.
        expected = encodeRecord(blank);
        if (!(await link.swap({ key, expected: null, value: expected, ttl: BLANK_TTL }))) continue;
      }
      const found = decodeRecord(expected) ?? blank;
      const marker = change(found);
      if (marker === found) return expected;
      const value = encodeRecord(marker);
      if (await link.swap({ key, expected, value, ttl: this.ttlOf(marker) })) return value;
    }
  }
}
