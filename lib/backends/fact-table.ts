/*
 * The position of the last write to each fact, for a log of writes that this process follows. A read is valid if none
 * of its facts was written after its own position. The table is bounded: it keeps two generations of facts, and a
 * read from before the older one is not valid.
 *
 * A write under another signature than the read's may have left out facts that the read depends on, as when two
 * processes know different keys after a migration. So it voids the read.
 */
import type { ChangedDependency } from '../format/dependency.js';
import { ALL_VOID, type Facts, startOfHashes, tablesIn } from '../format/facts.js';

const GENERATION = 65_536;
const BUCKETS = 4_096;

interface Signed {
  signature: number;
  position: number;
  /** The position of the last write under any other signature. */
  ofOthers: number;
}

export class FactTable {
  /** The position of the last write. */
  position: number;
  /** For each fact, eight times the position of its last write, plus the kinds of that write. */
  private young = new Map<number, number>();
  private old = new Map<number, number>();
  private youngSince: number;
  /** The last write to any fact with the same low bits, which spares a hit most lookups in the maps. */
  private readonly buckets = new Float64Array(BUCKETS);
  /** By the hash of a table's name. */
  private readonly signatures = new Map<number, Signed>();

  /** Nothing is known of the writes up to `floor`. */
  constructor(private floor: number) {
    this.position = this.youngSince = floor;
  }

  append(written: Facts, position: number): void {
    if (this.young.size >= GENERATION) {
      [this.old, this.young] = [this.young, new Map<number, number>()];
      [this.floor, this.youngSince] = [Math.max(this.floor, this.youngSince), this.position];
    }
    let at = startOfHashes(written);
    for (const { name, signature, kinds, hashes } of tablesIn(written)) {
      const last = this.signatures.get(name);
      const ofOthers = last?.signature === signature ? last.ofOthers : (last?.position ?? 0);
      this.signatures.set(name, { signature, position, ofOthers });
      for (const fact of hashes) this.note(fact, position, kinds);
      at += hashes.length;
    }
    for (; at < written.length; at++) {
      if (written[at] === ALL_VOID) this.floor = position;
      this.note(written[at], position, 0);
    }
    this.position = position;
  }

  /** Gives a write after the position that voids the read, or nothing if the read is valid. */
  writeSince(
    read: Facts,
    position: number,
  ): Pick<ChangedDependency, 'table' | 'kinds'> | undefined {
    if (position >= this.position) return undefined;
    if (position < this.floor) return {};
    const { young, buckets } = this;
    const old = position < this.youngSince ? this.old : undefined;
    const later = 8 * (position + 1);
    // Every hit passes this loop, so it makes no objects.
    for (let head = 1, at = startOfHashes(read); head < startOfHashes(read); head += 3) {
      const table = read[head];
      const last = this.signatures.get(table);
      const isSignedLater =
        last && (last.signature === read[head + 1] ? last.ofOthers : last.position) > position;
      if (isSignedLater || (young.get(table) ?? old?.get(table) ?? 0) >= later) return { table };
      const end = at + (read[head + 2] >>> 3);
      if (last === undefined || last.position <= position) at = end;
      for (; at < end; at++) {
        if (buckets[read[at] & (BUCKETS - 1)] <= position) continue;
        const written = young.get(read[at]) ?? old?.get(read[at]) ?? 0;
        if (written >= later) return { table, kinds: written % 8 };
      }
    }
    return undefined;
  }

  private note(fact: number, position: number, kinds: number): void {
    this.young.set(fact, 8 * position + kinds);
    this.buckets[fact & (BUCKETS - 1)] = position;
  }
}
