/*
 * Validation: decides whether a value may be stored or shared, given what it was made from, and turns
 * its read set into the dependencies that its entry carries. This is step 3 of the argument for G6 in
 * tracking.ts. One run of a method can fill several entries, and each is validated on its own server.
 */
import type { PendingEntry, PendingReadSet } from '../backends/entry.js';
import type { Server } from '../backends/remote/server.js';
import {
  ANY_NAME,
  type ChangedDependency,
  type Dependency,
  dependencyOnName,
  isAboutNames,
  localDependency,
  logKeyOfName,
  ROWS,
} from '../format/dependency.js';
import type { EntryId } from '../keys/key.js';
import type { CacheStore } from '../stores/cache-store.js';
import { after, type MaybePromise, run, type Steps, wait } from '../util/steps.js';
import {
  coarser,
  distinct,
  LONGEST_DEPENDENT_LIFE,
  MAX_DEPENDENCIES,
  splitExcess,
  weightOfList,
} from './limits.js';
import type { LocalDependencies } from './local-dependencies.js';
import type { ReadSet } from './read-set.js';
import type { RemoteDependencies } from './remote-dependencies.js';
import type { Suspensions } from './suspensions.js';
import type { TrackedCache } from './tracked-cache.js';

/** What validation needs of `Tracking`. */
interface Validators {
  readonly local: LocalDependencies;
  readonly suspensions: Suspensions;
  remoteOf(store: CacheStore): RemoteDependencies;
  warnOnce(message: string): void;
}

/** What one entry is made from: all that its method has read, and the names that the entry declares. */
export class EntryReadSet implements PendingReadSet {
  constructor(
    private readonly app: Validators,
    readonly ofMethod: ReadSet,
    private readonly cache: TrackedCache,
    private readonly id: EntryId,
    private readonly declared: readonly string[],
  ) {}

  list(): readonly Dependency[] {
    const names = this.names().map((name) => localDependency(this.cache.name, logKeyOfName(name)));
    const facts = this.ofMethod.rows?.facts;
    if (facts) names.push({ cache: this.cache.name, logKey: ROWS, version: 0, server: '', facts });
    return this.ofMethod.inner.size === 0 ? names : distinct([...names, ...this.inner()]);
  }

  /** Whether a write in this process has already made the value useless. */
  isOutdated(): boolean {
    const { local } = this.app;
    const { start } = this.ofMethod.circumstances;
    if (start === undefined || start.sequence === local.sequence) return false;
    void this.ofMethod.gather();
    return local.changedSince(this.list(), start.sequence) !== undefined;
  }

  /** The write in this process that has kept the value from being stored, and whether the method made it itself. */
  overlappingWrite(): { dependency: ChangedDependency; isOwn: boolean } | undefined {
    const { circumstances, written } = this.ofMethod;
    const dependency =
      circumstances.start && this.app.local.changedSince(this.list(), circumstances.start.sequence);
    return dependency && { dependency, isOwn: written?.voids(dependency) === true };
  }

  /** Whether an inner call has used this entry's own key. */
  dependsOnOwnKey(): boolean {
    return this.inner().length < this.ofMethod.inner.size;
  }

  isValid(): MaybePromise<boolean> {
    return run(this.checkEverywhere());
  }

  validate(pending: PendingEntry): MaybePromise<PendingEntry | undefined> {
    return run(this.withDependencies(pending));
  }

  private *checkEverywhere(): Steps<boolean> {
    const { ofMethod } = this;
    yield* wait(ofMethod.gather());
    if (ofMethod.hasRunningLoad || !this.isValidLocally(this.list())) return false;
    const server = this.cache.placement?.serverOf(this.id);
    // In an outage, only this process's writes can be known.
    if (!server?.link.isUp) return true;
    if (!ofMethod.isVerifiable) return false;
    const names = yield* wait(this.observeOwn(server, ofMethod.likelyLife));
    if (names === undefined) return false;
    const observed = [...names, ...this.inner().filter(({ version }) => version !== 0)];
    return (yield* wait(this.app.remoteOf(server.store).check(observed))).kind === 'unchanged';
  }

  private *withDependencies(pending: PendingEntry): Steps<PendingEntry | undefined> {
    const { app, ofMethod, cache } = this;
    yield* wait(ofMethod.gather());
    const list = this.list();
    const checkedAt = app.local.sequence;
    ofMethod.circumstances.profile.add([
      ...list,
      ...(ofMethod.rows?.names.map(dependencyOnName) ?? []),
    ]);
    if (!this.isValidLocally(list) || app.suspensions.isUncommitted(list)) return undefined;

    const server = list.length === 0 ? undefined : cache.placement?.serverOf(this.id);
    const longest = server ? Math.min(pending.ttl, LONGEST_DEPENDENT_LIFE) : pending.ttl;
    const lifeLeft = (): number => Math.min(longest, ofMethod.endsAt - cache.clock.now());
    const dependencies = server
      ? yield* wait(this.observeAll(server, lifeLeft() + cache.settings.staleIfError))
      : shortened(list, ofMethod.isWide);
    const ttl = lifeLeft();
    const { packed, variant, tags } = pending;
    return dependencies && ttl > 0
      ? { packed, variant, tags, ttl, dependencies, checkedAt }
      : undefined;
  }

  private isValidLocally(list: readonly Dependency[]): boolean {
    const { local, suspensions } = this.app;
    const {
      result,
      circumstances: { start },
    } = this.ofMethod;
    return (
      result === 'cacheable' &&
      start !== undefined &&
      local.changedSince(list, start.sequence) === undefined &&
      !suspensions.isDoubted(list)
    );
  }

  /** The dependencies with their versions, for an entry that the server keeps so long, or nothing if one was written. */
  private async observeAll(server: Server, keptFor: number): Promise<Dependency[] | undefined> {
    const { app, ofMethod } = this;
    const life = Math.min(keptFor, LONGEST_DEPENDENT_LIFE);
    if (life <= 0 || !ofMethod.isVerifiable) return undefined;
    if (ofMethod.localCallee !== undefined) {
      app.warnOnce(
        `${ofMethod.purpose.label} calls ${ofMethod.localCallee}, which rests on this process's memory, so no other ` +
          `process can use its entries in ${server.store.kind}. Give both caches the same store.`,
      );
    }
    ofMethod.circumstances.profile.life = life;
    const remote = app.remoteOf(server.store);
    const inner = this.inner().map((each) =>
      each.version === 0 ? remote.bindToProcess(each) : each,
    );
    const names = await this.observeOwn(server, life);
    const all = names && distinct([...names, ...inner]);
    if (all === undefined || weightOfList(all) <= MAX_DEPENDENCIES) return all;
    const [kept, excess] = splitExcess(all);
    const coarse = await remote.coarsen(excess);
    return coarse && [...kept, ...coarse];
  }

  /** The dependencies on what the method has read itself: its names with their versions, and its rows with their position. */
  private observeOwn(server: Server, life: number): MaybePromise<Dependency[] | undefined> {
    const { ofMethod, cache } = this;
    const names = this.names();
    const observing =
      names.length === 0
        ? []
        : ofMethod.versionsOn(server)?.observe(cache.name, names, life, ofMethod.isWide);
    const facts = ofMethod.rows?.facts;
    if (facts === undefined) return observing;
    const since = ofMethod.circumstances.start?.positions.get(server);
    // The fact log begins when it is first read, and must have every write since the position.
    const opening = server.facts?.isFollowed
      ? undefined
      : server.facts?.read().catch(() => undefined);
    const rows = since && {
      cache: cache.name,
      logKey: ROWS + since.logId,
      version: since.sequence + 1,
      server: server.link.server,
      facts,
    };
    return after(opening, () =>
      after(observing, (observed) => observed && rows && [...observed, rows]),
    );
  }

  private names(): string[] {
    return [...new Set([...this.ofMethod.names, ...this.declared])];
  }

  /** Leaves out the entry's own key, which two nested methods may share: its own fill would void it. */
  private inner(): Dependency[] {
    return [...this.ofMethod.inner.values()].filter(
      ({ cache, logKey }) => logKey !== this.id || cache !== this.cache.name,
    );
  }
}

/** For an entry in memory, whose dependencies need no versions. */
function shortened(list: readonly Dependency[], isWide: boolean): readonly Dependency[] {
  if (isWide) list = [localDependency('', ANY_NAME), ...list.filter((each) => !isAboutNames(each))];
  if (weightOfList(list) <= MAX_DEPENDENCIES) return list;
  const [kept, excess] = splitExcess(list);
  return distinct([...kept, ...excess.map((each) => localDependency(each.cache, coarser(each)))]);
}
