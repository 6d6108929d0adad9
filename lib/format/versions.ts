/* The number that stands for the state of a key, for the entries that depend on it. A key that holds nothing has 0. */
import { crc32 } from 'node:zlib';
import { hash32 } from '../keys/hash.js';
import { decodeRecord, type StoredRecord } from './record.js';

const join = (high: number, low: number): number =>
  (high % 2 ** 20) * 2 ** 32 + (low % 2 ** 32) + 1;

/** The version that a tag's version key holds. */
export const versionIn = (versionKey: Buffer | undefined): number =>
  decodeRecord(versionKey)?.version ?? 0;

/** The version of an entry or a placeholder. A lease, or a use that restarts the idle time, leaves it as it is. */
export function versionOfRecord(record: StoredRecord | undefined): number {
  if (record?.payload === undefined) return record?.version ?? 0;
  return join(Math.abs(Math.floor(record.writtenAt)), crc32(record.payload.bytes));
}

/** The version of "any write" to a cache: the position of its write log. */
export const versionOfLog = ({ logId, sequence }: { logId: string; sequence: number }): number =>
  join(hash32(logId), sequence);
