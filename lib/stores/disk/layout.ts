/*
 * The keys and values in the file's one unnamed database. This layout is kept for good. Every number is 6 bytes,
 * big-endian. Every value begins with a 4-byte CRC-32 of its key and the rest of the value.
 *
 *   First byte  Rest of the key  Value
 *   1           the store's key  queue, serial, expiry (ms since 1970, or 0), then the record (docs/format.md)
 *   2           queue, serial    the store's key
 *   3           expiry, serial   the store's key
 *   4           a tag's token    how many entries carry it
 *   5                            last serial, entries, bytes
 *   6                            who has the file open: a JSON list of { id, pid, started, boot, persistent }
 *
 * The queues are 0 for entries, 1 for leases, 2 for tags' version keys and 3 for the rest. They give way in that order,
 * except that a tag's version key also leaves when it is older than every entry and none carries it.
 */
import { crc32 } from 'node:zlib';
import type { RootDatabase } from 'lmdb';

export type Lmdb = RootDatabase<Buffer, Buffer>;

export const FOLDER = 'nestjs-caching-1';
export const SPACE = { record: 1, queue: 2, expiry: 3, uses: 4, totals: 5, users: 6 } as const;
const CHECKSUM_BYTES = 4;

export class Damage extends Error {}

export function textKey(space: number, text = ''): Buffer {
  return Buffer.from(String.fromCharCode(space) + text, 'latin1');
}

export function numberKey(space: number, ...numbers: number[]): Buffer {
  return Buffer.concat([textKey(space), pack(numbers)]);
}

export function pack(numbers: readonly number[]): Buffer {
  const bytes = Buffer.allocUnsafe(6 * numbers.length);
  numbers.forEach((number, index) => bytes.writeUIntBE(number, 6 * index, 6));
  return bytes;
}

export function unpack(bytes: Buffer, count: number): number[] {
  return Array.from({ length: count }, (_, index) => bytes.readUIntBE(6 * index, 6));
}

/** The checksum covers the key too, so that a damaged page cannot give one key another's value. */
export function write(db: Lmdb, key: Buffer, ...parts: Buffer[]): void {
  const bytes = Buffer.concat([Buffer.alloc(CHECKSUM_BYTES), ...parts]);
  bytes.writeUInt32BE(crc32(bytes.subarray(CHECKSUM_BYTES), crc32(key)));
  db.putSync(key, bytes);
}

export function read(db: Lmdb, key: Buffer): Buffer | undefined {
  const bytes = db.getBinary(key);
  if (bytes === undefined) return undefined;
  const body = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).subarray(CHECKSUM_BYTES);
  if (body.length === 0 || bytes.readUInt32BE() !== crc32(body, crc32(key))) {
    throw new Damage('a checksum is wrong');
  }
  return body;
}

export function keysBetween(db: Lmdb, start: Buffer, end: Buffer, limit: number): Buffer[] {
  return Array.from(db.getKeys({ start, end, limit }), (key) => Buffer.from(key));
}
