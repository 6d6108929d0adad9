/*
 * What one run of a method has read: names, inner entries and inner loads. The code that reads finds
 * the read set through `Tracking.current()`, and adds to it. Once the method has ended, nothing new is
 * added, so work that the method left running cannot change what its entry depends on.
 */
import type { Entry } from '../backends/entry.js';
import type { Server } from '../backends/remote/server.js';
import { guardKeysOf } from '../backends/write-log.js';
import { type Dependency, dependencyOnName, localDependency, ROWS } from '../format/dependency.js';
import type { RowFacts } from '../format/facts.js';
import { WriteSet } from '../format/write-set.js';
import type { EntryId } from '../keys/key.js';
import { after, forAll, type MaybePromise } from '../util/steps.js';
import type { TrackedLoad } from './change-source.js';
import {
  MAX_BULK_FACTS,
  MAX_DEPENDENCIES,
  MAX_READ_FACTS,
  MAX_TABLES_AT_ONCE,
  observationOf,
} from './limits.js';
import type { MethodProfile } from './method-profile.js';
import { NameVersions } from './name-versions.js';
import { RowsRead } from './rows-read.js';
import type { StartPosition } from './start-position.js';
import type { Suspensions } from './suspensions.js';
import type { Destination, TrackedCache } from './tracked-cache.js';

/** What a value that was used adds to a read set. */
export type Footprint =
  | {
      readonly kind: 'dependencies';
      readonly list: readonly Dependency[];
      /** When the value's `ttl` ends, by the app's clock. */
      readonly endsAt: number;
      /** Whether an entry on a store can check the list: all that lies on a store has its version. */
      readonly isVerifiable: boolean;
      /** The method that gave the value. */
      readonly callee: string;
    }
  | { readonly kind: 'uncacheable' | 'private' };

/** A load that was started inside a tracked one, or that it has waited for. */
export interface InnerLoad {
  readonly caches: readonly TrackedCache[];
  /** Whether its method is still at work. An Observable gives values before it ends. */
  readonly isRunning: boolean;
  /** One for each of its entries, once the store has answered. Ask only after it has stopped running. */
  footprints(): MaybePromise<readonly Footprint[]>;
}

/** What the entries that a run may write have in common. */
export interface Purpose {
  /** `Class.method`. */
  readonly label: string;
  /** Whether reads are collected. Without `track`, the entries have only the names that they declare. */
  readonly tracks: boolean;
  /** How many facts about rows the entries may keep. It is 0 if any of them is tracked by table. */
  readonly maxFacts: number;
  /** Why, if it is 0. */
  readonly whyByTable?: string;
  /** Whether one of the caches stores at once, without waiting for a transaction's commit. */
  readonly ignoresTransactions: boolean;
  /** Whether an entry has `dependsOn`. */
  readonly declaresNames: boolean;
  /** The servers that the entries may lie on. */
  readonly servers: readonly Server[];
  /** How long the caches keep an entry, unless the method says otherwise. */
  readonly life: number;
}

export function purposeOf(label: string, destinations: readonly Destination[]): Purpose {
  const caches = destinations.map(({ cache }) => cache.settings);
  const servers = destinations.flatMap(({ cache: { placement }, key }) =>
    key && placement ? placement.serverOf(key.id) : (placement?.servers ?? []),
  );
  const whyByTable = caches.some(({ track }) => track !== 'rows')
    ? "its cache lacks track: 'rows'"
    : servers.every(({ facts }) => facts)
      ? undefined
      : 'its store cannot follow rows';
  return {
    label,
    tracks: caches.some(({ track }) => track),
    maxFacts: whyByTable ? 0 : Math.min(MAX_READ_FACTS, MAX_BULK_FACTS / destinations.length),
    whyByTable,
    ignoresTransactions: caches.some(({ transactionAware }) => !transactionAware),
    declaresNames: destinations.some(({ names }) => names !== undefined),
    servers: [...new Set(servers)],
    life: caches.reduce((life, { ttl, staleIfError }) => Math.max(life, ttl + staleIfError), 0),
  };
}

interface Circumstances {
  /** There is none in a transaction that began before the app first used dependencies. */
  readonly start: StartPosition | undefined;
  /** A method in a transaction may read from a snapshot that is older than any of its callers. */
  readonly isInTransaction: boolean;
  readonly parent: ReadSet | undefined;
  readonly profile: MethodProfile;
  readonly app: {
    readonly suspensions: Suspensions;
    withAliases(names: readonly string[]): readonly string[];
    noteEmptyLoad(label: string): void;
    warnOnce(message: string): void;
  };
}

/** The guess at the life of a method's first entry. Version keys are extended once the life is known. */
const FIRST_LIFE = 600_000;

export class ReadSet implements TrackedLoad {
  state: 'new' | 'running' | 'ended' = 'new';
  /**
   * Who may have the result. An `uncacheable` one may be old, and is not stored. A `private` one may
   * hold uncommitted data, and is not even shared with waiting callers.
   */
  result: 'cacheable' | 'uncacheable' | 'private' = 'cacheable';
  readonly names = new Set<string>();
  /** Whether one statement has read so many tables that the entry is to depend on any name instead. */
  isWide = false;
  /** The dependencies that inner entries have added, by `observationOf`. */
  readonly inner = new Map<string, Dependency>();
  /** Whether an entry on a store can check all of `inner`. */
  isVerifiable = true;
  /** When the first inner entry's `ttl` ends. */
  endsAt = Infinity;
  /** The first inner method whose entry only this process can check. */
  localCallee?: string;
  /** What the method has itself invalidated while it ran. */
  written?: WriteSet;
  private readonly loads = new Set<InnerLoad>();
  private readonly versions = new Map<Server, NameVersions>();
  private leave?: () => void;
  private wholeTables?: Set<string>;
  private hasRead = false;
  private rowsRead?: RowsRead;
  private listeners?: (() => void)[];

  constructor(
    readonly purpose: Purpose,
    readonly circumstances: Circumstances,
  ) {}

  /** Whether its entries depend on rows where they can. */
  get tracksRows(): boolean {
    return this.purpose.maxFacts > 0;
  }

  /** The facts about the rows that the method itself has read, and the tables of those. */
  get rows(): Pick<RowsRead, 'facts' | 'names'> | undefined {
    return this.rowsRead;
  }

  /** Resolves once the method may run. */
  get ready(): MaybePromise<unknown> {
    return this.circumstances.start?.ready;
  }

  /** Whether what is read may end up as a dependency of an entry on a store. */
  get isForStore(): boolean {
    return this.purpose.servers.length > 0 || this.circumstances.parent?.isForStore === true;
  }

  get hasRunningLoad(): boolean {
    for (const { isRunning } of this.loads) if (isRunning) return true;
    return false;
  }

  /** How long the method's entry will probably live. */
  get likelyLife(): number {
    return this.circumstances.profile.life ?? Math.min(this.purpose.life, FIRST_LIFE);
  }

  /** The method begins. `leave` is called when it ends. */
  enter(leave: () => void): void {
    this.state = 'running';
    this.leave = leave;
  }

  end(): void {
    if (this.state === 'ended') return;
    if (this.hasRunningLoad) this.markUncacheable();
    this.rowsRead?.end();
    if (this.state === 'running' && this.purpose.tracks && !this.hasRead) this.assumeUsualTables();
    this.leave?.();
    this.state = 'ended';
  }

  /** Calls the listener when the result turns out to be of no use to other callers, who then need not wait for it. */
  whenUnshareable(listener: () => void): void {
    (this.listeners ??= []).push(listener);
  }

  /** Hears of names that an entry is going to have, and starts to fetch their versions. */
  expect(names: readonly string[]): void {
    const { servers } = this.purpose;
    this.noteIfUncommitted(names.map(dependencyOnName));
    if (this.isWide || this.names.size + names.length >= MAX_DEPENDENCIES) return;
    for (const server of servers) this.versionsOn(server)?.request(names, this.likelyLife);
  }

  /** The method has named what it reads. */
  addNames(names: readonly string[]): void {
    if (this.state === 'ended') return;
    this.addExactly(this.circumstances.app.withAliases(names));
    this.circumstances.parent?.addNames(names);
  }

  addTables(names: readonly string[], why: (name: string) => string): void {
    if (this.state === 'ended' || names.length === 0) return;
    this.isWide ||= names.length > MAX_TABLES_AT_ONCE;
    for (const name of names) this.noteRead(name, this.purpose.whyByTable ?? why(name));
    this.addExactly(names);
    this.circumstances.parent?.addTables(names, why);
  }

  beginRows(tables: ReadonlyMap<string, number>): (facts: ReadonlyMap<string, RowFacts>) => void {
    const rows = (this.rowsRead ??= new RowsRead(
      this.purpose.maxFacts,
      (name, why) => (this.noteRead(name, why), this.addExactly([name])),
    ));
    this.hasRead = true;
    for (const name of tables.keys()) this.noteRead(name, undefined);
    this.circumstances.parent?.addTables([...tables.keys()], () => 'is read by a put inside it');
    rows.begin(tables);
    this.checkUncommitted(rows);
    return (facts) => {
      rows.settle(tables, facts);
      for (const [name, { whyWhole }] of facts) if (whyWhole) this.noteRead(name, whyWhole);
      this.checkUncommitted(rows);
    };
  }

  noteWrite(written: WriteSet): void {
    (this.written ??= new WriteSet()).addAll(written);
  }

  readUnfollowed(reason: string): void {
    if (this.purpose.declaresNames) return;
    this.markUncacheable();
    this.warn(reason);
  }

  /** The method has had a hit. */
  addEntry(cache: TrackedCache, id: EntryId, entry: Entry, callee: string): void {
    if (this.state === 'ended') return;
    this.noteUseOf(cache);
    const observed = entry.observed?.();
    const own = guardKeysOf(id, entry).map((logKey) => localDependency(cache.name, logKey));
    this.add({
      kind: 'dependencies',
      list: observed ?? [...own, ...entry.dependencies],
      endsAt: cache.clock.now() + entry.life,
      isVerifiable: observed !== undefined || cache.placement === undefined,
      callee,
    });
    this.circumstances.parent?.addEntry(cache, id, entry, callee);
  }

  /** The method uses a load's value. What that depends on is known only after `gather`. */
  addLoad(load: InnerLoad): void {
    if (this.state === 'ended') return;
    this.loads.add(load);
    for (const cache of load.caches) this.noteUseOf(cache);
    this.circumstances.parent?.addLoad(load);
  }

  markUncacheable(): void {
    this.mark('uncacheable');
  }

  markPrivate(reason?: string): void {
    if (reason !== undefined) this.warn(reason);
    this.mark('private');
  }

  /** Takes in the footprints of the inner loads that have stopped running. */
  gather(): MaybePromise<unknown> {
    if (this.loads.size === 0) return undefined;
    const stopped = [...this.loads].filter(({ isRunning }) => !isRunning);
    return forAll(stopped, (load) =>
      after(load.footprints(), (footprints) => {
        if (this.loads.delete(load)) for (const footprint of footprints) this.add(footprint);
      }),
    );
  }

  /** Gives nothing if the server's log could not be read before the method ran. */
  versionsOn(server: Server): NameVersions | undefined {
    const since = this.circumstances.start?.positions.get(server);
    if (since && !this.versions.has(server))
      this.versions.set(server, new NameVersions(server, since));
    return this.versions.get(server);
  }

  /** Of several reads of one table in a run, one that takes it whole is reported. */
  private noteRead(table: string, whyWhole: string | undefined): void {
    if (whyWhole === undefined && this.wholeTables?.has(table)) return;
    if (whyWhole !== undefined) (this.wholeTables ??= new Set()).add(table);
    this.circumstances.profile.tables.set(table, whyWhole);
  }

  private checkUncommitted(rows: RowsRead): void {
    const facts = this.circumstances.app.suspensions.mayApply ? rows.facts : undefined;
    if (facts) this.noteIfUncommitted([{ ...localDependency('', ROWS), facts }]);
  }

  private noteIfUncommitted(list: readonly Dependency[]): void {
    if (!this.circumstances.app.suspensions.isUncommitted(list)) return;
    if (this.purpose.ignoresTransactions) this.markPrivate();
    else this.tellUnshareable();
  }

  private tellUnshareable(): void {
    for (const listener of this.listeners?.splice(0) ?? []) listener();
  }

  private addExactly(names: readonly string[]): void {
    this.hasRead ||= names.length > 0;
    const fresh = names.filter((name) => !this.names.has(name));
    if (fresh.length > 0) this.expect(fresh);
    for (const name of fresh) this.names.add(name);
  }

  /** A DataLoader sends one query for several calls, in the context of the first. The others seem to read nothing. */
  private assumeUsualTables(): void {
    const { profile, app } = this.circumstances;
    if (this.result !== 'cacheable') return;
    if (profile.tables.size === 0)
      return this.purpose.declaresNames ? undefined : app.noteEmptyLoad(this.purpose.label);
    this.addTables([...profile.tables.keys()], () => 'the method has sent no query of its own');
    if (this.purpose.declaresNames) return;
    app.warnOnce(
      `${this.purpose.label} has given a result without a query of its own, so that entry depends on all the tables that the method has been ` +
        'seen to read. If a DataLoader serves it, give the method "dependsOn" with the tables of the loader, and the loader "cache: false".',
    );
  }

  private warn(reason: string): void {
    if (this.state !== 'ended')
      this.circumstances.app.warnOnce(`${this.purpose.label} is not cached, because ${reason}`);
  }

  /** What a transaction sees must not reach others through a cache that knows nothing of transactions. */
  private noteUseOf(cache: TrackedCache): void {
    this.hasRead = true;
    if (cache.isView && this.purpose.ignoresTransactions) this.markPrivate();
  }

  private mark(kind: 'uncacheable' | 'private'): void {
    if (this.state === 'ended') return;
    this.add({ kind });
    if (kind === 'private') this.tellUnshareable();
    this.circumstances.parent?.mark(kind);
  }

  private add(footprint: Footprint): void {
    if (footprint.kind !== 'dependencies') {
      if (this.result !== 'private') this.result = footprint.kind;
      return;
    }
    for (const dependency of footprint.list) {
      this.inner.set(observationOf(dependency), dependency);
      if (dependency.version === 0) this.localCallee ??= footprint.callee;
    }
    this.endsAt = Math.min(this.endsAt, footprint.endsAt);
    this.isVerifiable &&= footprint.isVerifiable;
  }
}
