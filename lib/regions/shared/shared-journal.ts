import { hash32 } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import type { JournalExchange, JournalReply } from '../../stores/cache-store.js';
import type { Reading } from '../journal.js';
import { Batcher } from './batcher.js';
import type { Link } from './link.js';
import { exchangeBySwap } from './swapped-journal.js';

const hashOf = (subject: EntryId): number => hash32(String(subject));

/** A cache's journal in its store. */
export class SharedJournal {
  private readonly exchanges: Batcher<JournalExchange, JournalReply>;

  constructor(link: Link, key: string) {
    const native = link.connection.journal?.bind(link.connection, key);
    this.exchanges = native
      ? new Batcher((batch) => link.call(() => native(batch)), 8)
      : // One at a time, so that this process does not compete with itself.
        new Batcher((batch) => exchangeBySwap(link, key, batch), 1);
  }

  /** Stamps `write`, and gives the journal as it was just before, for the subjects of `read`. */
  async exchange(read: readonly EntryId[], write: readonly EntryId[] = []): Promise<Reading> {
    const hashes = [...new Set(read.map(hashOf))];
    const exchange = { read: hashes, write: [...new Set(write.map(hashOf))] };
    const { journal, count, stamps } = await this.exchanges.add(
      exchange,
      1 + (read.length + write.length) / 8,
    );
    const byHash = new Map(hashes.map((hash, index) => [hash, stamps[index]]));
    return { journal, count, stampOf: (subject) => byHash.get(hashOf(subject)) ?? Infinity };
  }
}
