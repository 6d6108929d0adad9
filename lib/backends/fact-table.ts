/*
 * The position of the last write to each fact, for a log of writes that this process follows. A read is valid if none
 * of its facts was written after its own position. The table is bounded: it keeps two generations of facts, and a
 * read from before the older one is not valid.
 *
 * A write under another signature than the read's may have left out facts that the read depends on, as when two
 * processes know different keys after a migration. So it voids the read.
 */
import { ALL_VOID, type Facts } from '../format/facts.js';

const GENERATION = 65_536;

interface Signed {
  signature: number;
  position: number;
  /** The position of the last write under any other signature. */
  ofOthers: number;
}

export class FactTable {
  /** The position of the last write. */
  position: number;
  private young = new Map<number, number>();
  private old = new Map<number, number>();
  private youngSince: number;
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
    const end = 1 + 2 * written[0];
    for (let at = 1; at < end; at += 2) {
      const last = this.signatures.get(written[at]);
      const signature = written[at + 1];
      const ofOthers = last?.signature === signature ? last.ofOthers : (last?.position ?? 0);
      this.signatures.set(written[at], { signature, position, ofOthers });
    }
    for (let at = end; at < written.length; at++) {
      if (written[at] === ALL_VOID) this.floor = position;
      this.young.set(written[at], position);
    }
    this.position = position;
  }

  isUnchangedSince(read: Facts, position: number): boolean {
    if (position >= this.position) return true;
    if (position < this.floor) return false;
    const { young } = this;
    const old = position < this.youngSince ? this.old : undefined;
    const isWritten = (fact: number): boolean =>
      (young.get(fact) ?? old?.get(fact) ?? 0) > position;
    const end = 1 + 2 * read[0];
    for (let at = 1; at < end; at += 2) {
      const last = this.signatures.get(read[at]);
      if (
        isWritten(read[at]) ||
        (last && (last.signature === read[at + 1] ? last.ofOthers : last.position) > position)
      )
        return false;
    }
    for (let at = end; at < read.length; at++) if (isWritten(read[at])) return false;
    return true;
  }
}
