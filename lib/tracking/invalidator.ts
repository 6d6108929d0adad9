/*
 * The writer's side of tracking. A name is voided in this process and on every server of every store,
 * since no writer knows which caches depend on it. In a transaction, names wait for the commit.
 */
import type { Server } from '../backends/remote/server.js';
import { WriteSet } from '../format/write-set.js';
import type { TransactionManager } from '../transactions/transaction-manager.js';
import type { Participant, Pending } from '../transactions/transaction.js';
import { after, allDone, type MaybePromise } from '../util/steps.js';
import { Unfinished } from '../util/unfinished.js';
import type { LocalDependencies } from './local-dependencies.js';
import { invalidateNames } from './remote-names.js';
import { StartPosition } from './start-position.js';
import type { TrackedCache } from './tracked-cache.js';

export interface InvalidatorParts {
  readonly transactionManager: TransactionManager;
  readonly caches: ReadonlyMap<string, TrackedCache>;
  /** The servers of every store that the app's options name. */
  readonly servers: () => Server[];
  /** Hears of each invalidation that has gone out to a store. */
  readonly trace: (writing: Promise<unknown>) => void;
  readonly logFailure: (error: unknown) => void;
}

/** The names that one transaction has invalidated. */
class PendingNames implements Pending {
  written = new WriteSet();

  absorb(savepoint: PendingNames): void {
    this.written.addAll(savepoint.written);
  }

  discard(): void {
    this.written = new WriteSet();
  }
}

export class Invalidator implements Participant<PendingNames, StartPosition> {
  /** The invalidations on their way to a store, which a shutdown waits for. */
  readonly writing = new Unfinished();

  constructor(
    private readonly local: LocalDependencies,
    private readonly parts: InvalidatorParts,
    /** Hears of each write in its writer's async context. */
    private readonly onWrite: (written: WriteSet) => void,
  ) {}

  /** Voids the names at once. If a store fails, it rejects when the others are done, and that store gets them later. */
  invalidate(given: readonly string[] | WriteSet): MaybePromise<void> {
    const names = WriteSet.of(given);
    if (names.size === 0) return;
    this.onWrite(names);
    const writes = this.parts.servers().map((server) => invalidateNames(server, names));
    this.local.invalidated(names);
    if (writes.length === 0) return;
    // A load may read an old entry from a store until the store has answered, so the names are logged again.
    const writing = this.writing.during(
      allDone(writes).finally(() => this.local.invalidated(names)),
    );
    this.parts.trace(writing);
    return writing.then(() => undefined);
  }

  /** Like `invalidate`, for a caller whose own work must not fail. */
  invalidateOrLog(names: readonly string[] | WriteSet): MaybePromise<void> {
    return this.invalidate(names)?.catch(this.parts.logFailure);
  }

  /** Voids the names when the caller's transaction commits, and at once too if some cache waits for no commit. */
  invalidateAtCommit(names: readonly string[]): MaybePromise<void> {
    const { transactionManager, caches } = this.parts;
    const transaction = transactionManager.current();
    transaction?.pendingOf(this).written.addAll(WriteSet.of(names));
    const storesAtOnce = ({ settings, hasDependents }: TrackedCache): boolean =>
      hasDependents && !settings.transactionAware;
    if (!transaction || !transactionManager.hasCaches || [...caches.values()].some(storesAtOnce))
      return this.invalidate(names);
  }

  begin(): MaybePromise<StartPosition> {
    const start = new StartPosition(this.local, this.parts.servers());
    return after(start.ready, () => start);
  }

  newPending(): PendingNames {
    return new PendingNames();
  }

  commit({ written }: PendingNames): MaybePromise<void> {
    return this.invalidateOrLog(written);
  }
}
