/*
 * A write log as one small value, for a store that can only swap. The layout is in docs/format.md.
 *
 * Where the store can append, a write can also be added at the end, unread. Release 1.0 would take that
 * for damage, so it is done only to the log of names, which 1.0 does not have.
 */
import { allocate, hasHead, HEAD_BYTES } from './record.js';

/** How many log keys a log keeps at least. It keeps at most twice as many. */
const REMEMBERED = 256;
const AT = {
  id: HEAD_BYTES,
  sequence: HEAD_BYTES + 8,
  forgotten: HEAD_BYTES + 14,
  writes: HEAD_BYTES + 20,
};
/** A log key's hash, and how far its last write lies behind the log's sequence number. */
const WRITE_BYTES = 8;
/** In place of that distance: the write was appended, and has the next sequence number. */
const APPENDED = 2 ** 32 - 1;
/** Half of what the field holds. Only damage takes a sequence number this high, and then it could overflow. */
const HIGHEST_SEQUENCE = 2 ** 47;

/** The length at which a log that has been appended to should be rewritten. */
export const LONG_LOG = AT.writes + 4 * REMEMBERED * WRITE_BYTES;

export interface LogValue {
  readonly id: string;
  sequence: number;
  /** The newest sequence number that has been forgotten. */
  readonly forgotten: number;
  /** The last write to each log key, by its hash, oldest first. */
  readonly writes: Map<number, number>;
}

export function encodeLog({ id, sequence, forgotten, writes }: LogValue): Buffer {
  const kept = [...writes];
  // Forgetting many at once keeps the answer for an unknown log key steady in between.
  const lost = kept.splice(0, kept.length > 2 * REMEMBERED ? kept.length - REMEMBERED : 0);
  const bytes = allocate(AT.writes + kept.length * WRITE_BYTES);
  bytes.write(id, AT.id, 'hex');
  bytes.writeUIntBE(sequence, AT.sequence, 6);
  bytes.writeUIntBE(lost.at(-1)?.[1] ?? forgotten, AT.forgotten, 6);
  for (const [index, [hash, written]] of kept.entries())
    putWrite(
      bytes,
      AT.writes + index * WRITE_BYTES,
      hash,
      Math.min(sequence - written, APPENDED - 1),
    );
  return bytes;
}

/** The bytes to append for a write of these log keys. */
export function encodeAppended(hashes: readonly number[]): Buffer {
  const bytes = Buffer.alloc(hashes.length * WRITE_BYTES);
  for (const [index, hash] of hashes.entries())
    putWrite(bytes, index * WRITE_BYTES, hash, APPENDED);
  return bytes;
}

/** Gives `undefined` for anything that could not have been written here. */
export function decodeLog(bytes: Buffer | undefined): LogValue | undefined {
  if (bytes === undefined || !hasHead(bytes)) return undefined;
  if (bytes.length < AT.writes || (bytes.length - AT.writes) % WRITE_BYTES !== 0) return undefined;
  let sequence = bytes.readUIntBE(AT.sequence, 6);
  const forgotten = bytes.readUIntBE(AT.forgotten, 6);
  if (sequence > HIGHEST_SEQUENCE || forgotten > sequence) return undefined;
  const writes = new Map<number, number>();
  for (let at = AT.writes, previous = forgotten; at < bytes.length; at += WRITE_BYTES) {
    const [hash, distance] = [bytes.readUInt32BE(at), bytes.readUInt32BE(at + 4)];
    if (distance === APPENDED) writes.delete(hash);
    const written = distance === APPENDED ? ++sequence : sequence - distance;
    if (written < previous || writes.has(hash)) return undefined;
    writes.set(hash, (previous = written));
  }
  return { id: bytes.toString('hex', AT.id, AT.sequence), sequence, forgotten, writes };
}

function putWrite(bytes: Buffer, at: number, hash: number, distance: number): void {
  bytes.writeUInt32BE(distance, bytes.writeUInt32BE(hash, at));
}
