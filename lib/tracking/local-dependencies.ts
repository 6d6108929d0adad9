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
  type ChangedDependency,
  type Dependency,
  idOf,
  idWithin,
  logKeyOfName,
} from '../format/dependency.js';
import type { WriteSet } from '../format/write-set.js';
import type { EntryId } from '../keys/key.js';
import { LocalWriteLog } from '../stores/local-write-log.js';
import { Recent } from '../util/recent.js';

export class LocalDependencies implements DependencyLog {
  isOn = false;
  private readonly holders = new Set<DependentsHolder>();
  private readonly log = new LocalWriteLog();
  private readonly lastKinds = new Recent<string, number>(256);
  private facts?: FactTable;
  /** How many may yet ask about old writes. While there are any, the log remembers more. */
  private historyKeepers = 0;

  get sequence(): number {
    return this.log.sequence;
  }

  changedSince(
    dependencies: readonly Dependency[],
    sequence: number,
  ): ChangedDependency | undefined {
    if (sequence === this.sequence) return undefined;
    for (const each of dependencies) {
      const write = each.facts
        ? this.keepFacts().writeSince(each.facts, sequence)
        : this.log.sequenceOf(idOf(each)) > sequence;
      if (write) return { ...each, ...(each.facts && (write as object)) };
    }
    return undefined;
  }

  /** The kinds of this process's last write to a name. */
  kindsOf(name: string): number {
    return this.lastKinds.get(name) ?? 0;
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
    for (const name of written.names) this.lastKinds.set(name, written.kindsOf(name));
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
