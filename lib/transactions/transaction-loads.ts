import type { Checkpoint } from '../backends/backend.js';
import type { PendingEntry } from '../backends/entry.js';
import { TagIndex } from '../backends/tag-index.js';
import type { WriteBatch } from '../backends/write-batch.js';
import type { EntryId } from '../keys/key.js';

export interface Loaded {
  readonly pending: PendingEntry;
  readonly expiresAt: number;
  /** Where the writes of others stood as the load began. */
  readonly since: Checkpoint;
}

/** What a transaction has loaded from one cache. */
export class TransactionLoads {
  private readonly byId = new Map<EntryId, Loaded>();
  private tagged = new TagIndex<EntryId>();

  constructor(private readonly maxEntries: number) {}

  [Symbol.iterator](): Iterator<[EntryId, Loaded]> {
    return this.byId.entries();
  }

  get(id: EntryId): Loaded | undefined {
    return this.byId.get(id);
  }

  add(id: EntryId, loaded: Loaded): void {
    this.delete(id);
    if (this.byId.size >= this.maxEntries) return;
    this.byId.set(id, loaded);
    this.tagged.add(id, loaded.pending.tags);
  }

  /** Drops the loads that a batch outdates. */
  forget(batch: WriteBatch): void {
    if (batch.cleared) return this.clear();
    for (const tag of batch.tags) for (const id of this.tagged.membersOf(tag)) this.delete(id);
    for (const id of batch.entries.keys()) this.delete(id);
  }

  clear(): void {
    this.byId.clear();
    this.tagged = new TagIndex();
  }

  delete(id: EntryId): void {
    this.byId.delete(id);
    this.tagged.remove(id);
  }
}
