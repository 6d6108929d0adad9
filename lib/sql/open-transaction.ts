/*
 * What one transaction of the database has written. Until it ends, entries that depend on that are
 * suspended for the code that may be in it, so that the code reads its own writes. That is its owner's code, or
 * if it has none, as when it is driven by hand, the whole process. Under a snapshot, every table is suspended.
 */
import { WriteSet } from '../format/write-set.js';
import type { ChangeSink, Owner, TrackedLoad } from '../tracking/change-source.js';

interface Level {
  readonly savepoint?: string;
  readonly written: WriteSet;
}

export class OpenTransaction {
  /** How many `BEGIN`s inside it have yet to be committed, in a dialect that counts them. */
  depth = 0;
  changedSchema = false;
  /** Whether it may see rows that are old or uncommitted, whoever asks. */
  readsUnsafely = false;
  /** Whether its connection has gone back to the pool while it was open. */
  isAbandoned = false;
  private readonly levels: Level[];
  /** All that it has written, also where a savepoint has undone that. */
  private touched = new WriteSet();
  hasSnapshot = false;
  private lift?: () => void;
  /** The load that began it, which is older than its snapshot. */
  private readonly beganIn: TrackedLoad | undefined;

  constructor(
    private readonly sink: ChangeSink,
    private owner: Owner | undefined,
    /** Whether it is sure to be open. If not, each of its writes may have been committed already. */
    public isCertain: boolean,
    /** Whether everybody uses its connection, and so sees what it writes. */
    private readonly isShared: boolean,
    savepoint?: string,
  ) {
    this.beganIn = sink.reader();
    this.levels = [{ savepoint, written: new WriteSet() }];
  }

  /** What its commit would change. */
  get written(): WriteSet {
    return this.levels.reduce((all, { written }) => all.addAll(written), new WriteSet());
  }

  /** Hears that the calling code uses its connection. */
  noteCaller(): void {
    if (this.owner === undefined || this.owner.includesCaller()) return;
    this.owner = undefined;
    this.suspend();
  }

  beganInside(load: TrackedLoad): boolean {
    return load === this.beganIn;
  }

  /** Whether what a load reads through it is committed, and no older than the load is taken to be. */
  isSafeFor(load: TrackedLoad, reads: readonly string[]): boolean {
    if (this.readsUnsafely || reads.some((name) => this.touched.has(name))) return false;
    return this.beganInside(load) || this.owner?.isFollowed === true;
  }

  record(written: WriteSet): void {
    this.levels[this.levels.length - 1].written.addAll(written);
    this.touched.addAll(written);
    if (this.lift === undefined) this.suspend();
  }

  takeSnapshot(): void {
    this.hasSnapshot = true;
    this.suspend();
  }

  savepoint(name: string | undefined): void {
    this.levels.push({ savepoint: name, written: new WriteSet() });
  }

  /** Says whether the savepoint is known. */
  rollBackTo(name: string | undefined): boolean {
    const index = this.levels.findLastIndex(({ savepoint }) => savepoint === name);
    if (index >= 0)
      this.levels.splice(index, Infinity, { savepoint: name, written: new WriteSet() });
    return index >= 0;
  }

  /** Says whether the savepoint is the one that began the transaction, so that this is its commit. */
  release(name: string | undefined): boolean {
    const index = this.levels.findLastIndex(({ savepoint }) => savepoint === name);
    if (index > 0)
      for (const { written } of this.levels.splice(index))
        this.levels[index - 1].written.addAll(written);
    return index === 0;
  }

  /** The connection's next user will find itself in this transaction, unawares. */
  abandon(): void {
    [this.isAbandoned, this.readsUnsafely, this.isCertain, this.owner] = [
      true,
      true,
      false,
      undefined,
    ];
    this.hasSnapshot = false;
  }

  /** Lifts the suspension. Call it once all that it has committed is voided. */
  end(): void {
    // A load that only declares its names is not seen to read through this connection, and may hold undone rows.
    if (this.lift && (this.owner === undefined || this.isShared))
      this.sink.outdateLoads(this.touched.names);
    this.lift?.();
    this.lift = undefined;
    if (this.isAbandoned) this.touched = new WriteSet();
  }

  private suspend(): void {
    if (!this.hasSnapshot && this.touched.size === 0) return;
    const { lift } = this;
    const appliesToCaller = this.isShared ? undefined : this.owner?.enclosesCaller;
    this.lift = this.sink.suspend(
      this.hasSnapshot ? 'all' : this.touched,
      'uncommitted',
      appliesToCaller,
    );
    lift?.();
  }
}
