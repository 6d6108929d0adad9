import { decodeRecord, hasHead } from '../../format/record.js';
import {
  Damage,
  keysBetween,
  type Lmdb,
  numberKey,
  pack,
  read,
  SPACE,
  textKey,
  unpack,
  write,
} from './layout.js';

export interface Limits {
  readonly maxEntries: number;
  readonly maxBytes: number;
}

interface DiskRow {
  readonly key: string;
  readonly queue: number;
  readonly serial: number;
  /** When the record expires, or 0 for never. */
  readonly expiresAt: number;
  readonly value: Buffer;
}

/** The kinds of record, in the order in which they are removed to make room. */
const QUEUE = { entries: 0, leases: 1, tags: 2, others: 3 };
const ROW_HEAD_BYTES = 18;
const TOTALS = textKey(SPACE.totals);

const sizeOf = (key: string, value: Buffer): number => key.length + value.length;

function queueOf(value: Buffer): number {
  const record = decodeRecord(value);
  if (!hasHead(value) || record?.payload !== undefined) return QUEUE.entries;
  if (record?.holders.length) return QUEUE.leases;
  return record?.version ? QUEUE.tags : QUEUE.others;
}

export function rowOf(db: Lmdb, key: string): DiskRow | undefined {
  const bytes = read(db, textKey(SPACE.record, key));
  if (bytes === undefined) return undefined;
  const [queue, serial, expiresAt] = unpack(bytes, 3);
  return { key, queue, serial, expiresAt, value: bytes.subarray(ROW_HEAD_BYTES) };
}

export function firstExpired(db: Lmdb): Buffer | undefined {
  return keysBetween(db, numberKey(SPACE.expiry, 0), numberKey(SPACE.expiry, Date.now()), 1)[0];
}

/** The records with their indexes and totals, for the length of one write transaction. */
export class DiskTable {
  private serial: number;
  private entries: number;
  private bytes: number;
  private changed = false;

  constructor(
    private readonly db: Lmdb,
    private readonly limits: Limits,
  ) {
    const totals = read(db, TOTALS) ?? pack([0, 0, 0]);
    [this.serial, this.entries, this.bytes] = unpack(totals, 3);
  }

  save(): void {
    if (!this.changed) return;
    write(this.db, TOTALS, pack([this.serial, this.entries, this.bytes]));
  }

  /** Gives `false` for an entry that would not fit even alone. */
  add(key: string, value: Buffer, expiresAt: number): boolean {
    const queue = queueOf(value);
    if (queue === QUEUE.entries && sizeOf(key, value) > this.limits.maxBytes) return false;
    const row = { key, queue, serial: ++this.serial, expiresAt, value };
    write(this.db, textKey(SPACE.record, key), pack([queue, row.serial, expiresAt]), value);
    for (const index of indexesOf(row)) write(this.db, index, Buffer.from(key, 'latin1'));
    this.account(row, 1);
    return true;
  }

  remove(row: DiskRow): void {
    this.db.removeSync(textKey(SPACE.record, row.key));
    for (const index of indexesOf(row)) this.db.removeSync(index);
    this.account(row, -1);
  }

  /** Removes up to `most` expired records, and says whether more may be left. */
  expire(most: number): boolean {
    for (let step = 0; step < most; step++) {
      const index = firstExpired(this.db);
      if (index === undefined) return false;
      this.remove(this.follow(index));
    }
    return true;
  }

  /** Removes records until the limits hold. Gives whether more may be left. */
  trim(most = Infinity): boolean {
    const { maxEntries, maxBytes } = this.limits;
    for (let step = 0; this.entries > maxEntries || this.bytes > maxBytes; step++) {
      if (step === most) return true;
      if (!this.expire(1)) this.giveWay();
    }
    return false;
  }

  private giveWay(): void {
    const entry = this.oldest(QUEUE.entries);
    const tag = this.oldest(QUEUE.tags);
    // A tag's version key may never expire, so it has to leave once its entries have.
    if (entry && tag && tag.serial < entry.serial) {
      this.remove(tag);
      const uses = numberKey(SPACE.uses, decodeRecord(tag.value)?.version ?? 0);
      if (read(this.db, uses)) this.add(tag.key, tag.value, tag.expiresAt);
      return;
    }
    const row = entry ?? this.oldest(QUEUE.leases) ?? tag ?? this.oldest(QUEUE.others);
    if (row === undefined) throw new Damage('the totals are wrong');
    this.remove(row);
  }

  private oldest(queue: number): DiskRow | undefined {
    const [start, end] = [numberKey(SPACE.queue, queue), numberKey(SPACE.queue, queue + 1)];
    const index = keysBetween(this.db, start, end, 1).at(0);
    return index && this.follow(index);
  }

  private follow(index: Buffer): DiskRow {
    const key = read(this.db, index)?.toString('latin1');
    const row = key === undefined ? undefined : rowOf(this.db, key);
    if (row && indexesOf(row).some((own) => own.equals(index))) return row;
    throw new Damage('an index is wrong');
  }

  private account({ key, queue, value }: DiskRow, sign: 1 | -1): void {
    this.changed = true;
    this.bytes += sign * sizeOf(key, value);
    if (queue !== QUEUE.entries) return;
    this.entries += sign;
    for (const [, token] of decodeRecord(value)?.tags ?? []) {
      const counter = numberKey(SPACE.uses, token);
      const uses = (read(this.db, counter)?.readUIntBE(0, 6) ?? 0) + sign;
      if (uses > 0) write(this.db, counter, pack([uses]));
      else this.db.removeSync(counter);
    }
  }
}

function indexesOf({ queue, serial, expiresAt }: DiskRow): Buffer[] {
  const place = numberKey(SPACE.queue, queue, serial);
  return expiresAt === 0 ? [place] : [place, numberKey(SPACE.expiry, expiresAt, serial)];
}
