/* What is stored under every key but the write log's. The layout is in docs/format.md, and is kept for good. */
import { randomBytes } from 'node:crypto';
import { CachingError } from '../util/errors.js';
import type { Dependency } from './dependency.js';
import { decodeFacts, encodeFacts } from './facts.js';

const MAGIC = 0x4e43; // "NC"
const FORMAT = 1;
const HAS_VALUE = 1;
const COMPRESSED = 2;
/** How much of a value a swap compares. */
export const HEAD_BYTES = 16;
const AT = {
  format: 2,
  flags: 3,
  nonce: 4,
  signature: 16,
  epoch: 20,
  writtenAt: 26,
  ttlEndsAt: 34,
  expiresAt: 42,
  detailsLength: 50,
  details: 54,
};

/** One running load of a key. */
export interface LeaseHolder {
  readonly holder: string;
  readonly flight: string;
  readonly group: string;
  /** When others stop waiting for the load. It may still fill after that. */
  readonly until: number;
}

/** A value as bytes. */
export interface Payload {
  readonly bytes: Buffer;
  readonly compressed: boolean;
}

/** A tag, with the version that its version key had when the entry was stored. */
export type TagVersion = readonly [tag: string, version: number];

/** No version key has this tag, so a release that knows no dependencies finds the entry void. */
const DEPENDENT: TagVersion = ['~!', 1];

export interface StoredRecord {
  readonly signature: number;
  /** The cache's epoch when the record was written. It is void under any other. */
  readonly epoch: number;
  readonly writtenAt: number;
  readonly ttlEndsAt: number;
  /** When it expires, by `ttl` or by `idle`, whichever is earlier. */
  readonly expiresAt: number;
  readonly variant: string;
  readonly tags: readonly TagVersion[];
  readonly holders: readonly LeaseHolder[];
  /**
   * The version in a version key, or in a placeholder: a record that stands for a result which was not
   * stored.
   */
  readonly version: number;
  /** There is no list if the record's writer did not look for dependencies. */
  readonly dependencies: readonly Dependency[] | undefined;
  readonly payload: Payload | undefined;
}

export const BLANK: StoredRecord = {
  signature: 0,
  epoch: 0,
  writtenAt: 0,
  ttlEndsAt: 0,
  expiresAt: 0,
  variant: '',
  tags: [],
  holders: [],
  version: 0,
  dependencies: undefined,
  payload: undefined,
};

/** The record with other leases. Spelt out, it costs a miss a tenth less than a spread of the record does. */
export function withHolders(record: StoredRecord, holders: readonly LeaseHolder[]): StoredRecord {
  const {
    signature,
    epoch,
    writtenAt,
    ttlEndsAt,
    expiresAt,
    variant,
    tags,
    version,
    dependencies,
    payload,
  } = record;
  return {
    signature,
    epoch,
    writtenAt,
    ttlEndsAt,
    expiresAt,
    variant,
    tags,
    holders,
    version,
    dependencies,
    payload,
  };
}

let salt = randomBytes(8);
let serial = 0;

/** Starts a value with a head that no other value has, so that stores can compare heads alone. */
export function allocate(length: number, flags = 0): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  bytes.writeUInt16BE(MAGIC);
  bytes[AT.format] = FORMAT;
  bytes[AT.flags] = flags;
  if (++serial === 2 ** 32) [salt, serial] = [randomBytes(8), 0];
  bytes.set(salt, AT.nonce);
  bytes.writeUInt32BE(serial, AT.nonce + salt.length);
  return bytes;
}

export function hasHead(bytes: Buffer): boolean {
  return (
    bytes.length >= HEAD_BYTES && bytes.readUInt16BE() === MAGIC && bytes[AT.format] === FORMAT
  );
}

export function sameHead(a: Buffer, b: Buffer): boolean {
  return a.subarray(0, HEAD_BYTES).equals(b.subarray(0, HEAD_BYTES));
}

export function encodeRecord(record: StoredRecord): Buffer {
  const { variant, tags, holders, version, payload } = record;
  const plain =
    variant === '' && tags.length + holders.length + version === 0 && !record.dependencies;
  const details = plain ? '' : encodeDetails(record);
  const valueAt = AT.details + Buffer.byteLength(details);
  const flags = payload === undefined ? 0 : HAS_VALUE | (payload.compressed ? COMPRESSED : 0);
  const bytes = allocate(valueAt + (payload?.bytes.length ?? 0), flags);
  bytes.writeUInt32BE(record.signature, AT.signature);
  bytes.writeUIntBE(record.epoch, AT.epoch, 6);
  bytes.writeDoubleBE(record.writtenAt, AT.writtenAt);
  bytes.writeDoubleBE(record.ttlEndsAt, AT.ttlEndsAt);
  bytes.writeDoubleBE(record.expiresAt, AT.expiresAt);
  bytes.writeUInt32BE(valueAt - AT.details, AT.detailsLength);
  bytes.write(details, AT.details);
  if (payload !== undefined) bytes.set(payload.bytes, valueAt);
  return bytes;
}

/** Reads only the epoch of a record, or gives 0 if there is none. */
export function epochOf(bytes: Buffer | undefined): number {
  return bytes !== undefined && bytes.length >= AT.details && hasHead(bytes)
    ? bytes.readUIntBE(AT.epoch, 6)
    : 0;
}

/** Whether two records say the same, but for when they expire. */
export function differOnlyInExpiry(a: Buffer, b: Buffer): boolean {
  const same = (from: number, to: number): boolean => a.compare(b, from, to, from, to) === 0;
  return (
    a.length === b.length &&
    a.length >= AT.details &&
    same(0, AT.nonce) &&
    same(AT.signature, AT.expiresAt) &&
    same(AT.detailsLength, a.length)
  );
}

/** Gives `undefined` for anything that is not a whole record of this format. */
export function decodeRecord(bytes: Buffer | undefined): StoredRecord | undefined {
  if (bytes === undefined || bytes.length < AT.details || !hasHead(bytes)) return undefined;
  const flags = bytes[AT.flags];
  const valueAt = AT.details + bytes.readUInt32BE(AT.detailsLength);
  if (valueAt > bytes.length || flags > (HAS_VALUE | COMPRESSED)) return undefined;
  const details =
    valueAt === AT.details ? BLANK : decodeDetails(bytes.toString('utf8', AT.details, valueAt));
  const writtenAt = bytes.readDoubleBE(AT.writtenAt);
  const ttlEndsAt = bytes.readDoubleBE(AT.ttlEndsAt);
  const expiresAt = bytes.readDoubleBE(AT.expiresAt);
  if (details === undefined || Number.isNaN(writtenAt + ttlEndsAt + expiresAt)) return undefined;
  return {
    signature: bytes.readUInt32BE(AT.signature),
    epoch: bytes.readUIntBE(AT.epoch, 6),
    writtenAt,
    ttlEndsAt,
    expiresAt,
    variant: details.variant,
    tags: details.tags,
    holders: details.holders,
    version: details.version,
    dependencies: details.dependencies,
    payload:
      flags & HAS_VALUE
        ? { bytes: bytes.subarray(valueAt), compressed: (flags & COMPRESSED) !== 0 }
        : undefined,
  };
}

export function unreadable(reason: string, cause?: unknown): CachingError {
  return new CachingError('UNREADABLE_ENTRY', `an entry counts as a miss: ${reason}`, { cause });
}

function encodeDetails({ variant, tags, holders, version, dependencies }: StoredRecord): string {
  const details: unknown[] = [
    variant,
    dependencies?.length ? [...tags, DEPENDENT] : tags,
    holders.map(({ holder, flight, group, until }) => [holder, flight, group, until]),
    version,
  ];
  if (dependencies)
    details.push(
      dependencies.map(({ cache, logKey, version, server, facts }) => [
        cache,
        logKey,
        version,
        server,
        ...(facts ? [encodeFacts(facts).toString('base64')] : []),
      ]),
    );
  return JSON.stringify(details);
}

function decodeDetails(
  text: string,
): Pick<StoredRecord, 'variant' | 'tags' | 'holders' | 'version' | 'dependencies'> | undefined {
  const isTuple = (value: unknown, ...types: string[]): boolean =>
    Array.isArray(value) && types.every((type, index) => typeof value[index] === type);
  try {
    const parts = JSON.parse(text) as [
      string,
      TagVersion[],
      [string, string, string, number][],
      number,
      [string, string | number, number, string, string?][]?,
    ];
    const [variant, tags, leases, version, rows] = parts;
    const valid =
      isTuple(parts, 'string', 'object', 'object', 'number') &&
      tags.every((tag) => isTuple(tag, 'string', 'number')) &&
      leases.every((lease) => isTuple(lease, 'string', 'string', 'string', 'number')) &&
      (rows === undefined ||
        rows.every((row) =>
          ['string', 'number'].some((logKey) => isTuple(row, 'string', logKey, 'number', 'string')),
        ));
    const holders = leases.map(([holder, flight, group, until]) => ({
      holder,
      flight,
      group,
      until,
    }));
    const dependencies = rows?.map(([cache, logKey, version, server, text]): Dependency => {
      if (text === undefined) return { cache, logKey, version, server };
      const facts = decodeFacts(Buffer.from(text, 'base64'));
      if (facts === undefined) throw new RangeError('These are no facts.');
      return { cache, logKey, version, server, facts };
    });
    if (dependencies?.length && tags.pop()?.[0] !== DEPENDENT[0]) return undefined;
    return valid ? { variant, tags, holders, version, dependencies } : undefined;
  } catch {
    return undefined;
  }
}
