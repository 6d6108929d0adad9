import type { Dependency } from '../format/record.js';
import type { EntryId } from '../keys/key.js';
import { LocalJournal } from '../stores/local-write-log.js';
import { ANY_NAME, ANY_WRITE, idOf, idWithin, nameSubject } from './dependency.js';

interface Holder {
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
  readonly holders = new Set<Holder>();
  private readonly journal = new LocalJournal();

  get count(): number {
    return this.journal.count;
  }

  /** Whether none of them was written since that count. */
  stand(dependencies: readonly Dependency[], since: number): boolean {
    return (
      since === this.count ||
      dependencies.every((each) => this.journal.stampOf(idOf(each)) <= since)
    );
  }

  wrote(cache: string, subjects: readonly EntryId[]): void {
    this.changed([...subjects, ANY_WRITE].map((subject) => idWithin(cache, subject)));
  }

  invalidated(names: readonly string[]): void {
    this.changed([...names.map(nameSubject), ANY_NAME]);
  }

  private changed(ids: readonly string[]): void {
    this.journal.stamp(ids, this.watchers > 0);
    // A listener may use any cache, so it is told once all are done.
    for (const tell of [...this.holders].map((holder) => holder.evictDependents(ids))) tell();
  }
}
