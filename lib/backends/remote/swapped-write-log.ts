/*
 * The journal of a store that can only swap: one small value, read and replaced whole. The layout is
 * in docs/format.md, and is kept for good.
 *
 * Where the store can append, a stamp can also be added at the end, unread. Release 1.0 would take
 * that for damage, so it is done only to the journal of names, which 1.0 does not have.
 */
import { randomBytes } from 'node:crypto';
import { allocate, hasHead, HEAD_BYTES } from '../../format/record.js';
import type { JournalExchange, JournalReply, StoreConnection } from '../../stores/cache-store.js';
import type { Link } from './connection/link.js';
import { backOff } from './contention.js';

const REMEMBERED = 256;
/** After so many lost swaps, a writer ends the journal, which makes every checkpoint doubtful. */
const PATIENCE = 16;
const AT = {
  id: HEAD_BYTES,
  count: HEAD_BYTES + 8,
  forgotten: HEAD_BYTES + 14,
  stamps: HEAD_BYTES + 20,
};
/** A subject's hash, and how far its stamp lies behind the count. */
const STAMP_BYTES = 8;
/** In place of that distance: the stamp was appended, and is a write of its own. */
const APPENDED = 2 ** 32 - 1;
/** A journal that appending has made this long is rewritten. Should that lose to other writers for long, they stop appending. */
const LONG = AT.stamps + 4 * REMEMBERED * STAMP_BYTES;
const TOO_LONG = 8 * LONG;
/** Half of what its field holds. Only damage takes a count this high, and then it could overflow. */
const HIGHEST_COUNT = 2 ** 47;

interface Journal {
  readonly id: string;
  count: number;
  forgotten: number;
  /** Oldest first. */
  readonly stamps: Map<number, number>;
}

export async function exchangeBySwap(
  link: Link,
  key: string,
  exchanges: readonly JournalExchange[],
): Promise<JournalReply[]> {
  for (let attempt = 1; ; await backOff(attempt++)) {
    const bytes = await link.get(key);
    const insists = attempt > PATIENCE;
    const found = insists ? undefined : decode(bytes);
    const journal = found ?? {
      id: randomBytes(8).toString('hex'),
      count: 0,
      forgotten: 0,
      stamps: new Map(),
    };
    const replies = exchanges.map((exchange) => apply(journal, exchange));
    if (found !== undefined && journal.count === replies[0].count) return replies;
    // A deletion, since a value that the client sent twice could bring an old journal back.
    const swap = insists
      ? { key, expected: undefined, value: null, ttl: 0 }
      : { key, expected: bytes ?? null, value: encode(journal), ttl: Infinity };
    if (await link.swap(swap)) return replies;
  }
}

/** Stamps the subjects and then deletes the keys, in one round trip. Says whether that has worked. */
export async function stampByAppending(
  link: Link,
  key: string,
  subjects: readonly number[],
  deletions: readonly string[],
): Promise<boolean> {
  const connection = link.connection as Required<StoreConnection>;
  const stamps = Buffer.alloc(subjects.length * STAMP_BYTES);
  for (const [index, subject] of subjects.entries()) {
    stamps.writeUInt32BE(subject, index * STAMP_BYTES);
    stamps.writeUInt32BE(APPENDED, index * STAMP_BYTES + 4);
  }
  const { isAdded, found } = await link.call(() => connection.append(key, stamps, deletions));
  // The checkpoints of a journal that is lost are void already.
  if (found === undefined) return true;
  if (!isAdded || found.length > TOO_LONG) return false;
  const journal = found.length > LONG ? decode(found) : undefined;
  if (journal !== undefined) {
    // Not waited for: the next write tries again.
    link
      .swap({ key, expected: found, value: encode(journal), ttl: Infinity })
      .catch(() => undefined);
  }
  return true;
}

function apply(journal: Journal, { read, write }: JournalExchange): JournalReply {
  const { id, count, stamps } = journal;
  const reply = {
    journal: id,
    count,
    stamps: read.map((subject) => stamps.get(subject) ?? journal.forgotten),
  };
  if (write.length > 0) journal.count++;
  for (const subject of write) {
    stamps.delete(subject);
    stamps.set(subject, journal.count);
  }
  return reply;
}

function encode({ id, count, forgotten, stamps }: Journal): Buffer {
  const kept = [...stamps];
  // Forgetting many at once keeps the answer for an unknown subject steady in between.
  const lost = kept.splice(0, kept.length > 2 * REMEMBERED ? kept.length - REMEMBERED : 0);
  const bytes = allocate(AT.stamps + kept.length * STAMP_BYTES);
  bytes.write(id, AT.id, 'hex');
  bytes.writeUIntBE(count, AT.count, 6);
  bytes.writeUIntBE(lost.at(-1)?.[1] ?? forgotten, AT.forgotten, 6);
  for (const [index, [subject, stamp]] of kept.entries()) {
    bytes.writeUInt32BE(subject, AT.stamps + index * STAMP_BYTES);
    bytes.writeUInt32BE(Math.min(count - stamp, APPENDED - 1), AT.stamps + index * STAMP_BYTES + 4);
  }
  return bytes;
}

/** Gives `undefined` for anything that could not have been written here. */
function decode(bytes: Buffer | undefined): Journal | undefined {
  if (bytes === undefined || !hasHead(bytes)) return undefined;
  if (bytes.length < AT.stamps || (bytes.length - AT.stamps) % STAMP_BYTES !== 0) return undefined;
  let count = bytes.readUIntBE(AT.count, 6);
  const forgotten = bytes.readUIntBE(AT.forgotten, 6);
  if (count > HIGHEST_COUNT || forgotten > count) return undefined;
  const stamps = new Map<number, number>();
  for (let at = AT.stamps, previous = forgotten; at < bytes.length; at += STAMP_BYTES) {
    const [subject, distance] = [bytes.readUInt32BE(at), bytes.readUInt32BE(at + 4)];
    if (distance === APPENDED) stamps.delete(subject);
    const stamp = distance === APPENDED ? ++count : count - distance;
    if (stamp < previous || stamps.has(subject)) return undefined;
    stamps.set(subject, (previous = stamp));
  }
  return { id: bytes.toString('hex', AT.id, AT.count), count, forgotten, stamps };
}
