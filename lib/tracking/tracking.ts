/*
 * Tracking keeps G6: once a write to a dependency has returned, no later call gets a value that was
 * made from what it replaced. This file is its entrance, and this is why G6 holds.
 *
 * A writer changes its data first, and then invalidates (invalidator.ts). It appends to this process's
 * log, which evicts the dependents in memory. On each server, it appends the name to the log of names,
 * and only then deletes the name's version key. It returns when all of that is done.
 *
 * A load does three things, in this order:
 *
 * 1. Before its method runs, it notes where those logs stand (start-position.ts).
 * 2. While the method runs, it collects the names and inner entries that are read (read-set.ts). For each
 *    name it reads the version key on the entry's server, and the log after that (remote-names.ts).
 * 3. Before it stores, it validates the read set (entry-read-set.ts). The entry is stored with the versions.
 *
 * Take any write to a name that the load has read, by when it reached the server's log:
 *
 * - Before step 1. The data had changed before the method ran, so the value is new.
 * - Between step 1 and the reading of the log in step 2. That reading shows it, and nothing is stored.
 * - Later, even while the method still runs. The writer then deletes the version key after the load has read
 *   it. The entry may be stored, but every lookup on the store compares its versions with the server's
 *   (remote-dependencies.ts), and a version never comes back. So the entry is a miss before the write returns.
 *
 * Rows have no version keys. Their entry keeps the position of step 1, and each lookup checks its facts against those
 * of all the writes since then (backends/fact-table.ts). So the last two cases are one for them.
 *
 * An inner entry's version is read together with its value, so it needs only the last argument. In
 * memory, step 3 and the fill are one synchronous step, and later writes evict (local-dependencies.ts).
 * A caller that joins a running load gets its value only if it came before the method began, or if the read
 * set is still valid (cache/load.ts). Where a write may be unheard or uncommitted, dependents are neither
 * used nor stored (suspensions.ts).
 *
 * The guarantee has two exceptions, both about the writes of other processes: a near copy answers for up to
 * a second without a lookup (backends/near/), and during a store's outage those writes cannot be known.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Stores } from '../backends/stores.js';
import { hashOfName } from '../format/facts.js';
import type { EntryId } from '../keys/key.js';
import type { CacheStore } from '../stores/cache-store.js';
import type { Transaction } from '../transactions/transaction.js';
import type { ChangeSink, Follower, FollowingSource } from './change-source.js';
import { EntryReadSet } from './entry-read-set.js';
import { Invalidator, type InvalidatorParts } from './invalidator.js';
import { LocalDependencies } from './local-dependencies.js';
import { MethodProfile } from './method-profile.js';
import { purposeOf, ReadSet } from './read-set.js';
import { RemoteDependencies } from './remote-dependencies.js';
import { StartPosition } from './start-position.js';
import { Suspensions } from './suspensions.js';
import type { Destination, TrackedCache } from './tracked-cache.js';

const MAX_WARNINGS = 1_000;

export interface TrackingParts extends InvalidatorParts {
  readonly stores: Stores;
  readonly warn: (message: string) => void;
}

/** The dependency tracking of one app. */
export class Tracking {
  readonly local = new LocalDependencies();
  readonly invalidator: Invalidator;
  readonly suspensions: Suspensions;
  /** By `Class.method`. */
  readonly profiles = new Map<string, MethodProfile>();
  readonly followers: Follower[] = [];
  /** Whether a source has turned out to see nothing, so that no tracked entry can be trusted. */
  isBlind = false;
  /** How many pools of connections are stalled, perhaps by callers that wait for loads. */
  stalledPools = 0;
  private readonly remotes = new Map<CacheStore, RemoteDependencies>();
  /** On Node 20 and 22 a storage slows every promise, so this one is on only while a tracked load runs. */
  private readonly storage = new AsyncLocalStorage<ReadSet | undefined>();
  private trackedLoads = 0;
  /** The method of an untracked load, from its start until its first `await`. */
  private untrackedCaller?: string;
  /** The sources that have seen no statement of a tracked load, and have not been warned of. */
  private readonly silentSources = new Set<FollowingSource>();
  private readonly tablesByHash = new Map<number, string>();
  private readonly warned = new Set<string>();

  constructor(private readonly parts: TrackingParts) {
    this.invalidator = new Invalidator(this.local, parts, (written) =>
      this.current()?.noteWrite(written),
    );
    this.suspensions = new Suspensions(this.invalidator, parts);
  }

  /** From here on, writes and transactions take dependents into account. */
  turnOn(): void {
    this.local.isOn = true;
    this.parts.transactionManager.participants.add(this.invalidator);
  }

  /** What checks the dependencies of the entries on a store. */
  remoteOf(store: CacheStore): RemoteDependencies {
    const remote =
      this.remotes.get(store) ?? new RemoteDependencies(this.local, this.parts.stores, store);
    this.remotes.set(store, remote);
    return remote;
  }

  /** The read set of the tracked load that the calling code is part of. */
  current(): ReadSet | undefined {
    const readSet = this.trackedLoads === 0 ? undefined : this.storage.getStore();
    return readSet?.state === 'running' ? readSet : undefined;
  }

  /**
   * The read set for one run of a method, or none if its entries can have no dependencies. The method
   * must not run until `ready`. The `parent` of a put is the tracked load that reads whatever the put does.
   */
  newReadSet(
    label: string,
    destinations: readonly Destination[],
    parent?: ReadSet,
  ): ReadSet | undefined {
    if (!destinations.some(({ cache, names }) => cache.settings.track || names)) return undefined;
    this.turnOn();
    for (const { cache } of destinations) cache.noteDependents();
    const purpose = purposeOf(label, destinations);
    // A transaction may read from a snapshot, so every write since its beginning counts.
    const transaction = this.parts.transactionManager.current();
    const start = transaction
      ? transaction.startOf(this.invalidator)
      : new StartPosition(this.local, purpose.servers);
    const profile = this.profiles.get(label) ?? new MethodProfile();
    this.profiles.set(label, profile);
    const readSet = new ReadSet(purpose, {
      start,
      isInTransaction: transaction !== undefined,
      parent,
      profile,
      app: this,
    });
    if (this.isBlind && purpose.tracks) readSet.markUncacheable();
    return readSet;
  }

  /** What one entry of that run is made from: the read set, and the names that the entry declares. */
  forEntry(
    readSet: ReadSet,
    cache: TrackedCache,
    id: EntryId,
    names: readonly string[],
  ): EntryReadSet {
    return new EntryReadSet(this, readSet, cache, id, this.withAliases(names));
  }

  /** Runs code of a load. An outer load depends on this load's entry, and not on what the code reads. */
  run<T>(readSet: ReadSet | undefined, label: string | undefined, work: () => T): T {
    if (readSet?.state === 'new') readSet.enter(this.countAsRunning(readSet));
    const tracked = readSet?.purpose.tracks ? readSet : undefined;
    const { untrackedCaller } = this;
    this.untrackedCaller = tracked ? undefined : label;
    try {
      if (tracked?.state === 'running') return this.storage.run(tracked, work);
      return this.current() ? this.storage.run(undefined, work) : work();
    } finally {
      this.untrackedCaller = untrackedCaller;
    }
  }

  /** Hears that a cached method is called, and warns if its caller is cached without `track`. */
  noteCall(callee: string): void {
    const caller = this.untrackedCaller;
    if (caller === undefined) return;
    this.warnOnce(
      `${caller} calls ${callee}, which is cached too, and may keep a result that was evicted there. ` +
        `Set "track: true" on the cache of ${caller}.`,
    );
  }

  /** Whether the calling code may take any entry in memory, with nothing to note or to check here. */
  get isIdle(): boolean {
    return !this.local.isOn || (this.current() === undefined && !this.suspensions.mayApply);
  }

  /** Keeps a tracked load from being stored, because it has used a cache that is off. */
  noteDisabledCall(readSet: ReadSet, callee: string): void {
    readSet.markUncacheable();
    this.warnOnce(
      `${readSet.purpose.label} is not cached, because it calls ${callee}, whose cache is not enabled ` +
        'and so shows no evictions. Enable both, or make the call through uncached().',
    );
  }

  /** Hears that a tracked load has ended with no dependency at all, which is how a source that follows the wrong thing shows. */
  noteEmptyLoad(label: string): void {
    for (const { advice } of this.silentSources)
      this.warnOnce(
        `${label} has read nothing that is followed, so no write will void its entry, and a source in "changes" has seen no statement of any ` +
          `cached method. ${advice} If the method reads no database, set "track: false" on its cache.`,
      );
    this.silentSources.clear();
  }

  /** The name of a table that loads have read, from its hash. */
  tableOf(hash: number): string | undefined {
    if (this.tablesByHash.has(hash)) return this.tablesByHash.get(hash);
    for (const { tables } of this.profiles.values())
      for (const name of tables.keys()) this.tablesByHash.set(hashOfName(name), name);
    return this.tablesByHash.get(hash);
  }

  /** The names, with those that the sources take them to mean. */
  withAliases(names: readonly string[]): readonly string[] {
    const aliases = this.followers.flatMap((follower) =>
      names.flatMap((name) => follower.aliasesOf?.(name) ?? []),
    );
    return aliases.length === 0 ? names : [...new Set([...names, ...aliases])];
  }

  /** Has a source of changes report to this app. */
  follow(source: FollowingSource): void {
    const { invalidator, suspensions, local } = this;
    const { transactionManager, caches } = this.parts;
    this.turnOn();
    if (source.advice !== undefined) this.silentSources.add(source);
    const sink: ChangeSink = {
      transactionManager,
      reader: () => {
        const load = this.current();
        if (load !== undefined) this.silentSources.delete(source);
        return load;
      },
      invalidate: (names) => invalidator.invalidateOrLog(names),
      outdateLoads: (names) => local.outdateLoads(names),
      ownerOf: (handle) => ({
        includesCaller: () =>
          transactionManager.current()?.isWithin(handle as Transaction) === true,
        enclosesCaller: () =>
          transactionManager.current()?.isEnclosedBy(handle as Transaction) === true,
        isFollowed: true,
      }),
      suspend: (names, why, appliesToCaller) => suspensions.suspend(names, why, appliesToCaller),
      stopWaiting: () => {
        this.stalledPools++;
        for (const cache of caches.values()) cache.dismissWaiters();
        return () => void this.stalledPools--;
      },
      giveUp: (reason) => {
        this.isBlind = true;
        suspensions.suspend('all', 'doubted');
        this.warnOnce(
          `${reason} Tracked methods run uncached, and other processes do not hear of this one's writes.`,
        );
      },
      namesInUse: () =>
        new Set(
          [...this.profiles.values()].flatMap(({ tables, names }) => [...tables.keys(), ...names]),
        ),
      warn: (message) => this.warnOnce(message),
    };
    this.followers.push(source.follow(sink));
  }

  warnOnce(message: string): void {
    if (this.warned.has(message) || this.warned.size >= MAX_WARNINGS) return;
    this.warned.add(message);
    this.parts.warn(message);
  }

  async close(): Promise<void> {
    await this.invalidator.writing.done();
    this.storage.disable();
  }

  /** Gives the function to call when the load has ended. */
  private countAsRunning({ purpose }: ReadSet): () => void {
    const release = this.local.keepHistory();
    if (purpose.tracks) this.trackedLoads++;
    return () => {
      release();
      if (purpose.tracks && --this.trackedLoads === 0) this.storage.disable();
    };
  }
}
