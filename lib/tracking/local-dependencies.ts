/*
 * The writes to dependencies that this process has made. Each is appended to one log before it
 * returns, so that a load which it overlaps finds it there. It also evicts, at once, the entries in
 * memory that depend on it, so a hit in memory has nothing to check but its rows.
 */
import type { DependencyLog, DependentsHolder } from '../backends/backend-context.js';
import { FactTable } from '../backends/fact-table.js';
import {
  ANY_NAME,
  ANY_WRITE,
  type Dependency,
  idOf,
  idWithin,
  logKeyOfName,
} from '../format/dependency.js';
import type { WriteSet } from '../format/write-set.js';
import type { EntryId } from '../keys/key.js';
import { LocalWriteLog } from '../stores/local-write-log.js';

export class LocalDependencies implements DependencyLog {
  isOn = false;
  private readonly holders = new Set<DependentsHolder>();
  private readonly log = new LocalWriteLog();
  private facts?: FactTable;
  /** How many may yet ask about old writes. While there are any, the log remembers more. */
  private historyKeepers = 0;

  get sequence(): number {
    return this.log.sequence;
  }

  isUnchangedSince(dependencies: readonly Dependency[], sequence: number): boolean {
    return (
      sequence === this.sequence ||
      dependencies.every((each) =>
        each.facts
          ? this.keepFacts().isUnchangedSince(each.facts, sequence)
          : this.log.sequenceOf(idOf(each)) <= sequence,
      )
    );
  }

  /** Has the facts of writes remembered from here on. */
  keepFacts(): FactTable {
    return (this.facts ??= new FactTable(this.sequence));
  }

  subscribe(holder: DependentsHolder): void {
    this.holders.add(holder);
  }

  /** Has the log remember more writes, until the result is called. */
  keepHistory(): () => void {
    this.historyKeepers++;
    return () => void this.historyKeepers--;
  }

  /** Hears that entries, tags or the whole of a cache have been written. */
  wrote(cache: string, logKeys: readonly EntryId[]): void {
    this.append([...logKeys, ANY_WRITE].map((logKey) => idWithin(cache, logKey)));
  }

  invalidated(written: WriteSet): void {
    this.facts?.append(written.toFacts(), this.sequence + 1);
    this.append([...written.names.map(logKeyOfName), ANY_NAME]);
  }

  /** Keeps out the running loads that depend on these names, and evicts nothing. */
  outdateLoads(names: readonly string[]): void {
    if (this.historyKeepers > 0) this.log.append([...names.map(logKeyOfName), ANY_NAME], true);
  }

  private append(ids: readonly string[]): void {
    this.log.append(ids, this.historyKeepers > 0);
    // An event listener may use any cache, so listeners are told only once every cache has evicted.
    const notifications = Array.from(this.holders, (holder) => holder.evictDependents(ids));
    for (const notify of notifications) notify();
  }
}
