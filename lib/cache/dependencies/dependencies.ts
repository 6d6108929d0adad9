/*
 * A tracked load runs its method in an AsyncLocalStorage, where whatever it reads can find it. On Node 20
 * and 22 that slows every promise of the process, so it is on only while such a load runs.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { isAboutNames } from '../../backends/dependency.js';
import type { Dependents } from '../../backends/dependents.js';
import type { Dependency } from '../../format/record.js';
import type { CacheCore } from '../cache-core.js';
import { HeldNames, isOnAny } from './held-names.js';
import { Invalidator, type InvalidatorParts } from './invalidator.js';
import { type Destinations, ReadSet } from './read-set.js';
import { Sightings } from './sightings.js';
import { Start } from './start.js';

const MAX_WARNINGS = 1_000;

/** The dependencies of one app: who is reading, and what may not be relied on just now. */
export class Dependencies {
  /** While this is 0, a call has nothing to ask here. */
  alerts = 0;
  readonly dependents: Dependents;
  readonly invalidator: Invalidator;
  /** By `Class.method`. */
  readonly sightings = new Map<string, Sightings>();
  private readonly storage = new AsyncLocalStorage<ReadSet | undefined>();
  private tracking = 0;
  /** The untracked load whose method is running, until its first `await`. */
  private untracked?: string;
  private readonly doubted = new HeldNames();
  private readonly uncommitted = new HeldNames();
  private readonly warned = new Set<string>();

  constructor(private readonly parts: InvalidatorParts) {
    this.dependents = parts.dependents;
    this.invalidator = new Invalidator(parts, (change) => (this.alerts += change));
  }

  /** From here on, writes and transactions take dependents into account. */
  turnOn(): void {
    this.dependents.isOn = true;
    this.parts.transactionManager.participants.add(this.invalidator);
  }

  /** The tracked load that the calling code is part of. */
  current(): ReadSet | undefined {
    const reads = this.tracking === 0 ? undefined : this.storage.getStore();
    return reads?.state === 'running' ? reads : undefined;
  }

  /** Its method must not run until `start.ready`. */
  newReads(destinations: Destinations): ReadSet {
    this.turnOn();
    // A transaction may read from a snapshot, so every write since its beginning counts.
    const transaction = this.parts.transactionManager.current();
    const start = transaction
      ? (transaction.checkpoints.get(this.invalidator) as Start | undefined)
      : new Start(this.dependents, destinations.servers);
    return new ReadSet(this, destinations, start, transaction !== undefined);
  }

  /** Runs code of a load. An outer load depends on this one's entry, and not on what it reads. */
  run<T>(reads: ReadSet | undefined, label: string | undefined, work: () => T): T {
    if (reads?.state === 'new') this.enter(reads);
    const tracked = reads?.destinations.tracks ? reads : undefined;
    const { untracked } = this;
    this.untracked = tracked ? undefined : label;
    this.alerts++;
    try {
      if (tracked?.state === 'running') return this.storage.run(tracked, work);
      return this.current() ? this.storage.run(undefined, work) : work();
    } finally {
      this.alerts--;
      this.untracked = untracked;
    }
  }

  leave(tracks: boolean): void {
    this.dependents.watchers--;
    if (!tracks) return;
    this.alerts--;
    if (--this.tracking === 0) this.storage.disable();
  }

  /** Hears of a call of a cached method, and says whether a plain look at memory can answer it. */
  noticeCall(callee: string): boolean {
    if (this.untracked === undefined) return this.alerts === this.tracking && !this.current();
    this.warnOnce(
      `${this.untracked} calls ${callee}, which is cached too, and may keep a result that was evicted there. ` +
        `Set "track: true" on the cache of ${this.untracked}.`,
    );
    return !this.dependents.isOn;
  }

  /** The running load has called something whose writes cannot be followed. */
  refuse(reads: ReadSet, callee: string): void {
    reads.markUncacheable();
    this.warnOnce(
      `${reads.destinations.label} is not cached, because it calls ${callee}, whose cache is not enabled ` +
        'and so shows no evictions. Enable both, or make the call through uncached().',
    );
  }

  warnOfMemory(outer: string, cache: CacheCore, inner: string): void {
    const isNew = this.warnOnce(
      `${outer} calls ${inner}, which rests on this process's memory, so no other process can use its ` +
        `entries in ${cache.settings.store?.kind}. Give both caches the same store.`,
    );
    // Those entries are checked against the write log for as long as they live.
    if (isNew) this.dependents.watchers++;
  }

  /** Nothing that depends on these names is used or stored until the result is called. */
  suspend(names: readonly string[] | 'all', why: 'doubted' | 'uncommitted'): () => void {
    const release = this[why].hold(names);
    this.alerts++;
    return () => {
      release();
      this.alerts--;
    };
  }

  /** Whether a write to any of them may have gone unheard. */
  isDoubted(list: readonly Dependency[]): boolean {
    return this.doubted.touch(list);
  }

  /** Whether the calling code may be in a transaction that has written any of them. */
  isUncommitted(list: readonly Dependency[]): boolean {
    if (list.length === 0) return false;
    if (this.uncommitted.touch(list)) return true;
    const transaction = this.parts.transactionManager.current();
    if (transaction === undefined) return false;
    const pending = transaction.allPendingOf(this.invalidator);
    return list.some((each) =>
      isAboutNames(each)
        ? pending.some(({ names }) => isOnAny(each, names))
        : this.parts.cores.get(each.cache)?.isPending(transaction, each.logKey),
    );
  }

  sightingsOf(label: string): Sightings {
    let sightings = this.sightings.get(label);
    if (sightings === undefined) this.sightings.set(label, (sightings = new Sightings()));
    return sightings;
  }

  async close(): Promise<void> {
    await this.invalidator.writing.done();
    this.storage.disable();
  }

  private enter(reads: ReadSet): void {
    reads.state = 'running';
    this.dependents.watchers++;
    if (!reads.destinations.tracks) return;
    this.alerts++;
    this.tracking++;
  }

  private warnOnce(message: string): boolean {
    if (this.warned.has(message) || this.warned.size >= MAX_WARNINGS) return false;
    this.warned.add(message);
    this.parts.log.warn(message);
    return true;
  }
}
