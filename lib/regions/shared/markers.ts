/*
 * A clear and a tag eviction each delete one marker. An entry carries the tokens that its markers
 * had, and is void unless they still have them. Tokens are random, so a marker that the server has
 * lost is no different from one that was deleted.
 */
import { randomInt } from 'node:crypto';
import { backOff } from './contention.js';
import type { KeySpace } from './key-space.js';
import type { Link } from './link.js';
import {
  BLANK,
  decodeRecord,
  encodeRecord,
  type StoredRecord,
  type TagToken,
} from '../../stores/record.js';

const BLANK_TTL = 10_000;
/** A tag's marker outlives its entries by this share, so that not every fill has to extend it. */
const SLACK = 0.1;

const randomToken = (): number => randomInt(1, 2 ** 48);

export class Markers {
  constructor(
    private readonly link: Link,
    private readonly keys: KeySpace,
  ) {}

  /** The clear marker's token, made anew if there is none. */
  async epoch(): Promise<number> {
    const marker = await this.settle(this.keys.clear, (found) =>
      found.epoch === 0 ? { ...found, epoch: randomToken(), expiresAt: Infinity } : found,
    );
    return marker.epoch;
  }

  /** The tokens of these tags, whose markers will last at least `until` then. */
  tags(tags: readonly string[], epoch: number, until: number): Promise<TagToken[]> {
    const slack = Math.max(0, until - this.link.clock.now()) * SLACK;
    const renew = (found: StoredRecord): StoredRecord =>
      found.token !== 0 && found.epoch === epoch && found.expiresAt >= until
        ? found
        : {
            ...found,
            epoch,
            token: found.token || randomToken(),
            expiresAt: Math.max(found.expiresAt, until + slack),
          };
    return Promise.all(
      tags.map(async (tag) => [tag, (await this.settle(this.keys.tag(tag), renew)).token] as const),
    );
  }

  async stand(tags: readonly TagToken[]): Promise<boolean> {
    const markers = await Promise.all(tags.map(([tag]) => this.link.get(this.keys.tag(tag))));
    return tags.every(([, token], index) => decodeRecord(markers[index])?.token === token);
  }

  private async settle(
    key: string,
    change: (found: StoredRecord) => StoredRecord,
  ): Promise<StoredRecord> {
    const { link } = this;
    const blank = { ...BLANK, signature: this.keys.signature };
    for (let attempt = 1; ; await backOff(attempt++)) {
      let expected = await link.get(key);
      if (expected === undefined) {
        // A client may send a command twice. Were this one to carry the token, it could undo a deletion.
        expected = encodeRecord(blank);
        if (!(await link.swap({ key, expected: null, value: expected, ttl: BLANK_TTL }))) continue;
      }
      const found = decodeRecord(expected) ?? blank;
      const marker = change(found);
      const ttl = Math.max(1, Math.ceil(marker.expiresAt - link.clock.now()));
      if (
        marker === found ||
        (await link.swap({ key, expected, value: encodeRecord(marker), ttl }))
      )
        return marker;
    }
  }
}
