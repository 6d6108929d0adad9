/* The number that stands for the state of a key, for the entries that depend on it. It is 0 for a key that holds nothing. */
import { crc32 } from 'node:zlib';
import type { KeySpace } from '../../format/key-space.js';
import { decodeRecord, epochOf, type StoredRecord } from '../../format/record.js';
import { hash32 } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import { CLEAR, type LogReading, tagOf } from '../write-log.js';
import type { Link } from './connection/link.js';
import { versionIn } from './version-keys.js';

const join = (high: number, low: number): number =>
  (high % 2 ** 20) * 2 ** 32 + (low % 2 ** 32) + 1;

/** A lease, or a use that restarts the idle time, leaves it as it is. */
export function versionOfRecord(record: StoredRecord | undefined): number {
  if (record?.payload === undefined) return record?.version ?? 0;
  return join(Math.abs(Math.floor(record.writtenAt)), crc32(record.payload.bytes));
}

export const versionOfLog = ({ logId, sequence }: LogReading): number =>
  join(hash32(logId), sequence);

/** Of an entry, a tag or the clear. */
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
