/*
 * The write log of a store that can only swap: one small value, read and replaced whole. The layout is
 * in docs/format.md, and is kept for good.
 *
 * Where the store can append, a stamp can also be added at the end, unread. Release 1.0 would take
 * that for damage, so it is done only to the write log of names, which 1.0 does not have.
 */
import { randomBytes } from 'node:crypto';
import { allocate, hasHead, HEAD_BYTES } from '../../format/record.js';
import type { LogExchange, LogReply, StoreConnection } from '../../stores/cache-store.js';
import type { Link } from './connection/link.js';
import { backOff } from './contention.js';

const REMEMBERED = 256;
/** After so many lost swaps, a writer ends the write log, which makes every checkpoint doubtful. */
const PATIENCE = 16;
const AT = {
  id: HEAD_BYTES,
  count: HEAD_BYTES + 8,
  forgotten: HEAD_BYTES + 14,
  stamps: HEAD_BYTES + 20,
};
/** A log key's hash, and how far its stamp lies behind the count. */
const STAMP_BYTES = 8;
/** In place of that distance: the stamp was appended, and is a write of its own. */
const APPENDED = 2 ** 32 - 1;
/** A write log that appending has made this long is rewritten. Should that lose to other writers for long, they stop appending. */
const LONG = AT.stamps + 4 * REMEMBERED * STAMP_BYTES;
const TOO_LONG = 8 * LONG;
/** Half of what its field holds. Only damage takes a count this high, and then it could overflow. */
const HIGHEST_COUNT = 2 ** 47;

interface DecodedLog {
  readonly id: string;
  count: number;
  forgotten: number;
  /** Oldest first. */
  readonly stamps: Map<number, number>;
}

export async function exchangeBySwap(
  link: Link,
  key: string,
  exchanges: readonly LogExchange[],
): Promise<LogReply[]> {
  for (let attempt = 1; ; await backOff(attempt++)) {
    const bytes = await link.get(key);
    const insists = attempt > PATIENCE;
    const found = insists ? undefined : decode(bytes);
    const log = found ?? {
      id: randomBytes(8).toString('hex'),
      count: 0,
      forgotten: 0,
      stamps: new Map(),
    };
    const replies = exchanges.map((exchange) => apply(log, exchange));
    if (found !== undefined && log.count === replies[0].count) return replies;
    // A deletion, since a value that the client sent twice could bring an old write log back.
    const swap = insists
      ? { key, expected: undefined, value: null, ttl: 0 }
      : { key, expected: bytes ?? null, value: encode(log), ttl: Infinity };
    if (await link.swap(swap)) return replies;
  }
}

/** Stamps the log keys and then deletes the keys, in one round trip. Says whether that has worked. */
export async function logByAppending(
  link: Link,
  key: string,
  logKeys: readonly number[],
  deletions: readonly string[],
): Promise<boolean> {
  const connection = link.connection as Required<StoreConnection>;
  const stamps = Buffer.alloc(logKeys.length * STAMP_BYTES);
  for (const [index, logKey] of logKeys.entries()) {
    stamps.writeUInt32BE(logKey, index * STAMP_BYTES);
    stamps.writeUInt32BE(APPENDED, index * STAMP_BYTES + 4);
  }
  const { isAdded, found } = await link.call(() => connection.append(key, stamps, deletions));
  // The checkpoints of a write log that is lost are void already.
  if (found === undefined) return true;
  if (!isAdded || found.length > TOO_LONG) return false;
  const log = found.length > LONG ? decode(found) : undefined;
  if (log !== undefined) {
    // Not waited for: the next write tries again.
    link.swap({ key, expected: found, value: encode(log), ttl: Infinity }).catch(() => undefined);
  }
  return true;
}

function apply(log: DecodedLog, { read, write }: LogExchange): LogReply {
  const { id, count, stamps } = log;
  const reply = {
    journal: id,
    count,
    stamps: read.map((logKey) => stamps.get(logKey) ?? log.forgotten),
  };
  if (write.length > 0) log.count++;
  for (const logKey of write) {
    stamps.delete(logKey);
    stamps.set(logKey, log.count);
  }
  return reply;
}

function encode({ id, count, forgotten, stamps }: DecodedLog): Buffer {
  const kept = [...stamps];
  // Forgetting many at once keeps the answer for an unknown log key steady in between.
  const lost = kept.splice(0, kept.length > 2 * REMEMBERED ? kept.length - REMEMBERED : 0);
  const bytes = allocate(AT.stamps + kept.length * STAMP_BYTES);
  bytes.write(id, AT.id, 'hex');
  bytes.writeUIntBE(count, AT.count, 6);
  bytes.writeUIntBE(lost.at(-1)?.[1] ?? forgotten, AT.forgotten, 6);
  for (const [index, [logKey, stamp]] of kept.entries()) {
    bytes.writeUInt32BE(logKey, AT.stamps + index * STAMP_BYTES);
    bytes.writeUInt32BE(Math.min(count - stamp, APPENDED - 1), AT.stamps + index * STAMP_BYTES + 4);
  }
  return bytes;
}

/** Gives `undefined` for anything that could not have been written here. */
function decode(bytes: Buffer | undefined): DecodedLog | undefined {
  if (bytes === undefined || !hasHead(bytes)) return undefined;
  if (bytes.length < AT.stamps || (bytes.length - AT.stamps) % STAMP_BYTES !== 0) return undefined;
  let count = bytes.readUIntBE(AT.count, 6);
  const forgotten = bytes.readUIntBE(AT.forgotten, 6);
  if (count > HIGHEST_COUNT || forgotten > count) return undefined;
  const stamps = new Map<number, number>();
  for (let at = AT.stamps, previous = forgotten; at < bytes.length; at += STAMP_BYTES) {
    const [logKey, distance] = [bytes.readUInt32BE(at), bytes.readUInt32BE(at + 4)];
    if (distance === APPENDED) stamps.delete(logKey);
    const stamp = distance === APPENDED ? ++count : count - distance;
    if (stamp < previous || stamps.has(logKey)) return undefined;
    stamps.set(logKey, (previous = stamp));
  }
  return { id: bytes.toString('hex', AT.id, AT.count), count, forgotten, stamps };
}
