import { hashOfId } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';

/** A ghost is recent while its queue has lost less than this share of the capacity after it. */
const RECENT = 0.1;
const TICKS_PER_CAPACITY = 256;
const TIME_BITS = 15;
const TIME_MASK = 2 ** TIME_BITS - 1;

/**
 * The ids that left lately, in four bytes each: 16 bits of hash, the queue, and when. A newer ghost
 * overwrites whatever is in its place, so they fade without any work.
 */
export class Ghosts {
  private readonly cells: Uint32Array;
  /** How many entries have left the small queue, and how many the main one. */
  private readonly left = [0, 0];

  constructor(private readonly capacity: number) {
    this.cells = new Uint32Array(2 * capacity);
  }

  add(id: EntryId, fromMain: boolean): void {
    const hash = hashOfId(id);
    const queue = Number(fromMain);
    this.left[queue]++;
    this.cells[hash % this.cells.length] =
      (fingerprint(hash) << 16) | (queue << TIME_BITS) | this.time(queue);
  }

  take(id: EntryId): { fromMain: boolean; recent: boolean } | undefined {
    const hash = hashOfId(id);
    const place = hash % this.cells.length;
    const cell = this.cells[place];
    if (cell >>> 16 !== fingerprint(hash)) return undefined;
    this.cells[place] = 0;
    const queue = (cell >>> TIME_BITS) & 1;
    const age = (this.time(queue) - cell) & TIME_MASK;
    return { fromMain: queue === 1, recent: age < RECENT * TICKS_PER_CAPACITY };
  }

  private time(queue: number): number {
    return Math.floor((this.left[queue] * TICKS_PER_CAPACITY) / this.capacity) & TIME_MASK;
  }
}

/** A fingerprint is never 0, which marks an empty cell. */
function fingerprint(hash: number): number {
  return Math.imul(hash, 0x9e3779b1) >>> 16 || 1;
}
