import type { Dependents } from '../../backends/dependents.js';
import type { Server } from '../../backends/placement.js';
import type { TransactionManager } from '../../transactions/transaction-manager.js';
import type { Participant } from '../../transactions/transaction.js';
import { after, type MaybePromise } from '../../util/steps.js';
import { Unfinished } from '../../util/unfinished.js';
import type { CacheCore } from '../cache-core.js';
import type { EventBus } from '../events.js';
import type { ProblemLog } from '../problem-log.js';
import { traced } from '../tracer.js';
import { PendingNames } from './pending-names.js';
import { Start } from './start.js';

export interface InvalidatorParts {
  readonly transactionManager: TransactionManager;
  readonly dependents: Dependents;
  readonly cores: ReadonlyMap<string, CacheCore>;
  /** Of every store that the app's options name. */
  readonly servers: () => Server[];
  readonly log: ProblemLog;
  readonly events: EventBus;
}

/** Voids names, now or when a transaction commits. */
export class Invalidator implements Participant<PendingNames> {
  /** For a shutdown. */
  readonly writing = new Unfinished();

  constructor(
    private readonly parts: InvalidatorParts,
    private readonly alert: (change: number) => void,
  ) {}

  /** Rejects if a store has failed, once the others are done. That store gets it later. */
  now(names: readonly string[]): MaybePromise<void> {
    if (names.length === 0) return;
    const { dependents, servers, events } = this.parts;
    const writes = servers().map((server) => server.names().invalidate(names));
    dependents.invalidated(names);
    if (writes.length === 0) return;
    const writing = this.writing.during(
      Promise.allSettled(writes).then(async () => {
        // Again, for what was read from a store meanwhile.
        dependents.invalidated(names);
        await Promise.all(writes);
      }),
    );
    return traced(events.tracer, 'invalidate', {}, writing);
  }

  /** The same, but a failure is only logged. */
  quietly(names: readonly string[]): MaybePromise<void> {
    return this.now(names)?.catch((error) => this.parts.log.invalidationProblem(error));
  }

  /** As an eviction does: at the commit, and at once too where a cache waits for none. */
  asEviction(names: readonly string[]): MaybePromise<void> {
    const { transactionManager, cores } = this.parts;
    const transaction = transactionManager.current();
    if (transaction === undefined) return this.now(names);
    transaction.pendingOf(this).add(names);
    const isEager = ({ settings, hasDependents }: CacheCore): boolean =>
      hasDependents && !settings.transactionAware;
    if (!transactionManager.hasCaches || [...cores.values()].some(isEager)) return this.now(names);
  }

  begin(): MaybePromise<Start> {
    const start = new Start(this.parts.dependents, this.parts.servers());
    return after(start.ready, () => start);
  }

  newPending(): PendingNames {
    return new PendingNames(this.alert);
  }

  commit({ names }: PendingNames): MaybePromise<void> {
    return this.quietly([...names]);
  }
}
