import {
  coarser,
  distinct,
  local,
  LONGEST_DEPENDENT_LIFE,
  MAX_DEPENDENCIES,
  logKeyOfName,
  splitExcess,
} from '../../backends/dependency.js';
import type { PendingReadSet, PendingEntry } from '../../backends/entry.js';
import type { Server } from '../../backends/placement.js';
import type { Dependency } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { type MaybePromise, run, type Steps, wait } from '../../util/steps.js';
import type { CacheCore } from '../cache-core.js';
import type { ReadSet } from './read-set.js';

/** What one entry is made from: all that its load has read, and the names that it declares. */
export class EntryReadSet implements PendingReadSet {
  constructor(
    readonly reads: ReadSet,
    private readonly cache: CacheCore,
    private readonly id: EntryId,
    private readonly declared: readonly string[],
  ) {}

  list(): readonly Dependency[] {
    const names = this.names().map((name) => local(this.cache.name, logKeyOfName(name)));
    return this.reads.inner.size === 0 ? names : distinct([...names, ...this.inner()]);
  }

  /** Whether a write in this process has already made it useless. */
  isOutdated(): boolean {
    const { app, start } = this.reads;
    if (start === undefined || start.count === app.dependents.sequence) return false;
    void this.reads.gather();
    return !app.dependents.isUnchangedSince(this.list(), start.count);
  }

  /** Whether an inner call has used its own key. */
  restsOnOwnKey(): boolean {
    return this.inner().length < this.reads.inner.size;
  }

  isValid(): MaybePromise<boolean> {
    return run(this.check());
  }

  validate(pending: PendingEntry): MaybePromise<PendingEntry | undefined> {
    return run(this.complete(pending));
  }

  private *check(): Steps<boolean> {
    const { reads } = this;
    yield* wait(reads.gather());
    if (reads.hasUnfinishedLoad() || !this.standsHere(this.list())) return false;
    const server = this.cache.placement?.serverOf(this.id);
    // In an outage, only this process's writes can be known.
    if (!server?.link.isUp) return true;
    if (!reads.isProven) return false;
    const names = yield* wait(this.proveNames(server, reads.guessedLife()));
    const known = this.inner().filter(({ version }) => version !== 0);
    return (
      names !== undefined &&
      (yield* wait(server.remoteDependencies.check([...names, ...known]))) === true
    );
  }

  private *complete(pending: PendingEntry): Steps<PendingEntry | undefined> {
    const { reads, cache } = this;
    yield* wait(reads.gather());
    const list = this.list();
    const { sequence: checkedAt } = reads.app.dependents;
    reads.app.sightingsOf(reads.destinations.label).add(list);
    if (!this.standsHere(list) || reads.app.isUncommitted(list)) return undefined;
    let { ttl } = pending;
    const left = (): number => Math.min(ttl, reads.endsAt - cache.clock.now());
    const server = cache.placement?.serverOf(this.id);
    let dependencies: readonly Dependency[] | undefined = list;
    if (server === undefined) {
      if (list.length > MAX_DEPENDENCIES) {
        const [kept, excess] = splitExcess(list);
        dependencies = distinct([
          ...kept,
          ...excess.map((each) => local(each.cache, coarser(each))),
        ]);
      }
    } else if (list.length > 0) {
      ttl = Math.min(ttl, LONGEST_DEPENDENT_LIFE);
      const life = Math.min(left() + cache.settings.staleIfError, LONGEST_DEPENDENT_LIFE);
      dependencies = life > 0 ? yield* wait(this.prove(server, life)) : undefined;
    }
    ttl = left();
    const { packed, variant, tags } = pending;
    return dependencies && ttl > 0
      ? { packed, variant, tags, ttl, dependencies, checkedAt }
      : undefined;
  }

  private standsHere(list: readonly Dependency[]): boolean {
    const { app, start, isUncacheable } = this.reads;
    return (
      !isUncacheable &&
      start !== undefined &&
      app.dependents.isUnchangedSince(list, start.count) &&
      !app.isDoubted(list)
    );
  }

  private async prove(server: Server, life: number): Promise<Dependency[] | undefined> {
    const { reads, cache } = this;
    const { app, destinations, localCallee } = reads;
    if (!reads.isProven) return undefined;
    if (localCallee !== undefined) app.warnOfMemory(destinations.label, cache, localCallee);
    app.sightingsOf(destinations.label).life = life;
    const { sequence: count } = app.dependents;
    const inner = this.inner().map((each) =>
      each.version === 0 ? server.remoteDependencies.bind(each, count) : each,
    );
    const names = await this.proveNames(server, life);
    const all = names && distinct([...names, ...inner]);
    if (all === undefined || all.length <= MAX_DEPENDENCIES) return all;
    const [kept, excess] = splitExcess(all);
    const coarse = await server.remoteDependencies.coarsen(excess);
    return coarse && [...kept, ...coarse];
  }

  private proveNames(server: Server, life: number): MaybePromise<Dependency[] | undefined> {
    const names = this.names();
    return names.length === 0 ? [] : this.reads.pinsOn(server)?.prove(this.cache.name, names, life);
  }

  private names(): string[] {
    return [...new Set([...this.reads.names, ...this.declared])];
  }

  /** Without its own key, which two nested methods may share. Its own fill would void it. */
  private inner(): Dependency[] {
    return [...this.reads.inner.values()].filter(
      ({ cache, logKey }) => logKey !== this.id || cache !== this.cache.name,
    );
  }
}
