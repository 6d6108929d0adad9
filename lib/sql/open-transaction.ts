import type { ChangeSink, TrackedLoad } from '../tracking/change-source.js';
import type { TransactionHandle } from '../transactions/transaction-source.js';
import type { Effect } from './database.js';

/**
 * The tables that one transaction of the database has written. If the cache follows it as `tracked`,
 * they are voided by that one's commit, and hidden until then from the code that runs in it. If not, there is
 * no telling who is in it, so they are hidden from the whole process until `end`.
 */
export class OpenTransaction {
  private readonly written = new Set<string>();
  private readonly releases: (() => void)[] = [];
  private readonly hidden = new Set<string>();
  /** The load that began it, which is older than its snapshot. */
  private readonly beganIn: TrackedLoad | undefined;

  /** On a shared connection, such as SQLite's, everybody sees what it writes. */
  constructor(
    private readonly sink: ChangeSink,
    private readonly isShared = false,
  ) {
    this.beganIn = sink.reader();
  }

  /** Call it before the statement is sent. */
  note({ reads, writes }: Effect, tracked: TransactionHandle | undefined): void {
    const { sink, written, hidden } = this;
    const isInside = tracked !== undefined && sink.isIn(tracked);
    for (const name of writes) written.add(name);
    const reader = reads.length > 0 ? sink.reader() : undefined;
    if (reads.some((name) => written.has(name)) || !(isInside || reader === this.beganIn))
      reader?.markPrivate();
    if (writes.length === 0) return;
    if (tracked) sink.invalidateAtCommit(tracked, writes);
    const fresh = isInside && !this.isShared ? [] : writes.filter((name) => !hidden.has(name));
    for (const name of fresh) hidden.add(name);
    if (fresh.length > 0) this.releases.push(sink.suspend(fresh, 'uncommitted'));
  }

  /** What was hidden from the process is voided here too, since the cache's commit comes a little later. */
  async end(mayHaveCommitted: boolean): Promise<void> {
    if (mayHaveCommitted) await this.sink.invalidate([...this.hidden]);
    for (const release of this.releases.splice(0)) release();
  }
}
