import type { PendingEntry } from '../backends/entry.js';
import type { EntryId } from '../keys/key.js';

/** Keeps the values that a transaction holds back within a cache's `maxBytes`. */
export class Budget {
  private readonly sizes = new Map<EntryId, number>();
  private spent = 0;

  constructor(private readonly maxBytes: number) {}

  /** Whether there is room for this value, in place of the id's last. */
  take(id: EntryId, { packed }: PendingEntry): boolean {
    if (this.maxBytes === Infinity) return true;
    // Memory has an estimate, and a store the bytes themselves.
    const { bytes } = packed as { bytes: number | Buffer };
    const size = typeof bytes === 'number' ? bytes : bytes.length;
    this.free(id);
    if (this.spent + size > this.maxBytes) return false;
    this.sizes.set(id, size);
    this.spent += size;
    return true;
  }

  free(id: EntryId): void {
    this.spent -= this.sizes.get(id) ?? 0;
    this.sizes.delete(id);
  }
}
