import { idOf, local, MAX_DEPENDENCIES, logKeyOfName } from '../../backends/dependency.js';
import type { Entry } from '../../backends/entry.js';
import type { Server } from '../../backends/placement.js';
import { guardKeysOf } from '../../backends/write-log.js';
import type { Dependency } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { after, forAll, type MaybePromise } from '../../util/steps.js';
import type { CacheCore } from '../cache-core.js';
import type { Dependencies } from './dependencies.js';
import { Pins } from './pins.js';
import type { Start } from './start.js';

/** What an inner call leaves for the entry that is made of it. */
export interface Trace {
  readonly dependencies: readonly Dependency[];
  /** When its `ttl` ends, by the app's clock. */
  readonly endsAt: number;
  /** Whether an entry on a store may rely on it. */
  readonly isProven: boolean;
}

/** One place that an inner load fills. */
export interface Traceable {
  readonly target: { readonly cache: CacheCore; readonly owner: string };
  /** Set as its load ends: a promise until the store has answered, and then `null`. */
  readonly settled?: MaybePromise<unknown>;
  /** Gives nothing if its value may be old already. */
  trace(): Trace | undefined;
  isPrivate(): boolean;
}

/** Where one run of a method may store its result. */
export interface Destinations {
  /** `Class.method`. */
  readonly label: string;
  readonly tracks: boolean;
  /** Whether one of the caches waits for no commit. */
  readonly isEager: boolean;
  /** None if all is in memory. */
  readonly servers: readonly Server[];
  /** How long the caches keep an entry, unless the method says otherwise. */
  readonly life: number;
}

/** A guess for a method's first entry. Version keys are made to last longer once its life is known. */
const FIRST_LIFE = 600_000;

/** What one run of a method has read. Nothing is added after it has ended. */
export class ReadSet {
  state: 'new' | 'running' | 'ended' = 'new';
  /** Its result may be old, and so is not stored. */
  isUncacheable = false;
  /** It has read what a transaction has not committed, and so is not even shared. */
  isPrivate = false;
  /** Whether an entry on a store may rely on all that it has read. */
  isProven = true;
  endsAt = Infinity;
  readonly names = new Set<string>();
  /** By version and id. */
  readonly inner = new Map<string, Dependency>();
  /** A method in memory that it has called. */
  localCallee?: string;
  /** The tracked load around a put, which reads whatever the put does. */
  parent?: ReadSet;
  private readonly loads = new Set<Traceable>();
  private readonly pins = new Map<Server, Pins | undefined>();

  constructor(
    readonly app: Dependencies,
    readonly destinations: Destinations,
    /** None in a transaction that began before the app first used dependencies. */
    readonly start: Start | undefined,
    /** If so, it may read from a snapshot that is older than any caller. */
    readonly isInTransaction: boolean,
  ) {}

  get needsProof(): boolean {
    return this.destinations.servers.length > 0 || this.parent?.needsProof === true;
  }

  /** Hears of names that an entry is going to have, and starts to fetch their version keys. */
  expect(names: readonly string[]): void {
    const { servers, isEager } = this.destinations;
    if (isEager && this.app.isUncommitted(names.map((name) => local('', logKeyOfName(name)))))
      this.markUncacheable(true);
    if (servers.length === 0 || this.names.size + names.length >= MAX_DEPENDENCIES) return;

    for (const server of servers) this.pinsOn(server)?.request(names, this.guessedLife());
  }

  guessedLife(): number {
    const { label, life } = this.destinations;
    return this.app.sightingsOf(label).life ?? Math.min(life, FIRST_LIFE);
  }

  addNames(names: readonly string[]): void {
    if (this.state === 'ended') return;
    const fresh = names.filter((name) => !this.names.has(name));
    if (fresh.length > 0) this.expect(fresh);
    for (const name of fresh) this.names.add(name);
    this.parent?.addNames(names);
  }

  addEntry(cache: CacheCore, id: EntryId, entry: Entry, callee: string): void {
    const { name, clock, placement } = cache;
    this.noteView(cache);
    const proven = entry.prove?.();
    const own = guardKeysOf(id, entry).map((logKey) => local(name, logKey));
    const dependencies = proven ?? [...own, ...entry.dependencies];
    this.add(
      { dependencies, endsAt: clock.now() + entry.life, isProven: Boolean(proven ?? !placement) },
      callee,
    );
  }

  /** Its value is being used, though it may not have ended. */
  addLoad(places: readonly Traceable[]): void {
    if (this.state === 'ended') return;
    for (const place of places) {
      this.loads.add(place);
      this.noteView(place.target.cache);
    }
    this.parent?.addLoad(places);
  }

  markUncacheable(isPrivate = false): void {
    if (this.state === 'ended') return;
    this.isUncacheable = true;
    this.isPrivate ||= isPrivate;
    this.parent?.markUncacheable(isPrivate);
  }

  end(): void {
    if (this.state === 'ended') return;
    if (this.hasUnfinishedLoad()) this.markUncacheable();
    if (this.state === 'running') this.app.leave(this.destinations.tracks);
    this.state = 'ended';
  }

  hasUnfinishedLoad(): boolean {
    for (const { settled } of this.loads) if (settled === undefined) return true;
    return false;
  }

  /** Takes in the inner loads that have ended. */
  gather(): MaybePromise<unknown> {
    return forAll([...this.loads], (place) =>
      place.settled === undefined
        ? undefined
        : after(place.settled, () => {
            if (!this.loads.delete(place)) return;
            const trace = place.trace();
            if (trace) this.take(trace, place.target.owner);
            else this.isUncacheable = true;
            this.isPrivate ||= place.isPrivate();
          }),
    );
  }

  pinsOn(server: Server): Pins | undefined {
    const since = this.start?.positions.get(server);
    if (!this.pins.has(server)) this.pins.set(server, since && new Pins(server.names(), since));
    return this.pins.get(server);
  }

  /** What a transaction sees must not reach others through a cache that knows nothing of it. */
  private noteView(cache: CacheCore): void {
    if (cache.isView && this.destinations.isEager) this.markUncacheable(true);
    this.parent?.noteView(cache);
  }

  private add(trace: Trace, callee: string): void {
    if (this.state === 'ended') return;
    this.take(trace, callee);
    this.parent?.add(trace, callee);
  }

  private take({ dependencies, endsAt, isProven }: Trace, callee: string): void {
    for (const dependency of dependencies) {
      this.inner.set(`${dependency.version} ${idOf(dependency)}`, dependency);
      if (dependency.version === 0) this.localCallee ??= callee;
    }
    this.endsAt = Math.min(this.endsAt, endsAt);
    this.isProven &&= isProven;
  }
}
