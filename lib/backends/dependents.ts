import type { Dependency } from '../format/record.js';
import type { EntryId } from '../keys/key.js';
import { LocalWriteLog } from '../stores/local-write-log.js';
import { ANY_NAME, ANY_WRITE, idOf, idWithin, logKeyOfName } from './dependency.js';

interface DependentsHolder {
  evictDependents(ids: readonly string[]): () => void;
}

/**
 * Dependencies within one app. Each write to one is stamped here before it returns, for the loads that
 * it overlaps, and removes what is in memory and depends on it.
 */
export class Dependents {
  /** Until an app uses dependencies, its writes do nothing here. */
  isOn = false;
  /** How many may yet ask about old writes. */
  watchers = 0;
  readonly holders = new Set<DependentsHolder>();
  private readonly writeLog = new LocalWriteLog();

  get sequence(): number {
    return this.writeLog.sequence;
  }

  /** Whether none of them was written since that count. */
  isUnchangedSince(dependencies: readonly Dependency[], since: number): boolean {
    return (
      since === this.sequence ||
      dependencies.every((each) => this.writeLog.sequenceOf(idOf(each)) <= since)
    );
  }

  wrote(cache: string, logKeys: readonly EntryId[]): void {
    this.changed([...logKeys, ANY_WRITE].map((logKey) => idWithin(cache, logKey)));
  }

  invalidated(names: readonly string[]): void {
    this.changed([...names.map(logKeyOfName), ANY_NAME]);
  }

  private changed(ids: readonly string[]): void {
    this.writeLog.append(ids, this.watchers > 0);
    // A listener may use any cache, so it is told once all are done.
    for (const tell of [...this.holders].map((holder) => holder.evictDependents(ids))) tell();
  }
}
