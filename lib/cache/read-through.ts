/*
 * The one way for a read, under `@Cacheable`, `@CacheableEach` and `getOrLoad`. Each of those makes a
 * `ReadThrough` for a call, and takes these steps with it:
 *
 * 1. `lookUp` reads the targets in order, up to the first hit. A hit may start a refresh or a
 *    verification in the background.
 * 2. `begin` takes a miss further. During a backoff it gives the stale entry. Otherwise the caller leads a
 *    load, or shares another's (single-flight.ts).
 * 3. The leader runs its method through the guard (argument-guard.ts), and ends its `Load` (load.ts).
 * 4. `recover` gives the stale fallback for a load that has failed, and `staleIfSlow` for one that is slow.
 *
 * Every rule about when an entry may answer belongs here, so that it holds for all three. A stale entry is
 * read only at the moment that it is needed, so an eviction until then has removed it too.
 */
import type { LookupContext } from '../backends/backend.js';
import type { Entry } from '../backends/entry.js';
import type { ReadSet } from '../tracking/read-set.js';
import type { Destination } from '../tracking/tracked-cache.js';
import { isClientError } from '../util/errors.js';
import { NONE } from '../util/none.js';
import { after, all, type MaybePromise, run, type Steps, together, wait } from '../util/steps.js';
import { noteAbsence } from './absence.js';
import type { ArgumentGuard } from './argument-guard.js';
import type { Accept } from './cache-core.js';
import type { CacheSettings } from './cache-options.js';
import { outcomeOf } from './flights.js';
import type { Verifier } from './freshness/verifier.js';
import { onlyOf } from './monitor.js';
import { firstGroupOf, type IfBusy, SingleFlight, type Turn } from './single-flight.js';
import type { CacheTarget, Miss } from './target.js';

/** The method behind a read. */
export interface Loader<T extends CacheTarget> {
  /** `Class.method`. */
  readonly label: string;
  /** Loads are shared only within one owner, so that two methods that nest never wait for each other. */
  readonly owner: string;
  readonly guard: ArgumentGuard;
  /** What the caller passed, if one key does not stand for all of it. */
  readonly unkeyedArguments?: unknown;
  /** Whether one run of the method fills several loads. */
  readonly isBulk?: boolean;
  /** Whether the arguments and the partition, as they are now, still give the target's key. */
  keepsKey(target: T): boolean;
  /** Runs the method with no cache, and gives what the target's entry would hold. Without it, nothing is verified. */
  rerun?(target: T, cached: unknown): Promise<unknown>;
  /** Reads these targets of one cache again, through a `ReadThrough` that is given the reload. */
  reload(targets: readonly T[], reload: Reload): Promise<unknown>;
  /** Hears that the caller is answered with a stale entry. */
  servedStale?(): void;
}

/** A load that no caller waits for. It leaves the present entry in place until it has a new one. */
export interface Reload {
  /** An entry that is younger than this many milliseconds needs no reload. */
  readonly youngerThan: number;
  readonly ifBusy: IfBusy;
}

export interface ReadOptions {
  /** Whether an entry is of a kind that this method can return. */
  readonly accept: Accept;
  readonly ifBusy: IfBusy;
  /** The tracked load that has made this call. */
  readonly outer: ReadSet | undefined;
  readonly reload?: Reload;
}

/** What the lookup of one value has found. */
export interface Lookup<T extends CacheTarget> {
  readonly hit: Entry | undefined;
  /** The targets before the hit, or all of them. */
  readonly misses: readonly Miss<T>[];
}

export class ReadThrough<T extends CacheTarget> {
  constructor(
    private readonly loader: Loader<T>,
    private readonly options: ReadOptions,
  ) {}

  /** Looks one value up. To a reload, every target is a miss. */
  lookUp(targets: readonly T[]): MaybePromise<Lookup<T>> {
    return this.find(targets, [], (due) => this.refresh([due]));
  }

  /** Looks several values up side by side, and refreshes those that are due in one run of the method. */
  lookUpAll(values: readonly (readonly T[])[]): MaybePromise<Lookup<T>[]> {
    const due: T[] = [];
    const lookups = together(
      values.map((targets) => this.find(targets, [], (target) => due.push(target))),
    );
    return after(lookups, (found) => (this.refresh(due), found));
  }

  /** Says who loads a value that has missed. `puts` are the other entries that the same run writes. */
  begin(misses: readonly Miss<T>[], puts: readonly Destination[] = NONE): MaybePromise<Turn<T>> {
    const newReadSet = (): ReadSet | undefined => this.newReadSet(misses, puts);
    if (puts.length > 0) return this.singleFlight(misses, 'load').run(newReadSet);
    return after(this.staleDuringBackoff(misses), (stale) =>
      stale ? outcomeOf(stale) : this.singleFlight(misses).run(newReadSet),
    );
  }

  /** Gives the entry that has lately been the fallback for a failed load, for `retryAfter` since then. */
  staleDuringBackoff(misses: readonly Miss<T>[]): MaybePromise<Entry | undefined> {
    const isOn = ({ target }: Miss<T>): boolean => target.cache.backoff.isOn(target.key.id);
    if (!misses.some(isOn) || this.options.reload) return undefined;
    const targets = misses.filter(isOn).map(({ target }) => target);
    return after(run(this.findStale(targets)), (found) =>
      found?.target.cache.backoff.covers(found.target.key.id, found.entry)
        ? this.serve([found])[0]
        : undefined,
    );
  }

  singleFlight(misses: readonly Miss<T>[], ifBusy = this.options.ifBusy): SingleFlight<T> {
    const { loader } = this;
    const { outer, reload } = this.options;
    return new SingleFlight(misses, {
      label: loader.label,
      owner: loader.owner,
      args: loader.unkeyedArguments,
      isBulk: loader.isBulk === true,
      isReload: reload !== undefined,
      outer,
      // A synchronous method cannot wait or skip, even in a reload.
      ifBusy: reload && ifBusy !== 'load' ? reload.ifBusy : ifBusy,
      accept: (entry, target) =>
        this.accepts(entry, target) && !(reload && entry.age >= reload.youngerThan),
      keys: () => loader.guard.keysBeforeAndAfter(),
      hasKeyChanged: () =>
        loader.guard.hasKeyChanged ||
        (reload !== undefined && !misses.every(({ target }) => loader.keepsKey(target))),
    });
  }

  /** The read set for a run of the method that fills these misses, if their entries can have dependencies. */
  newReadSet(misses: readonly Miss<T>[], puts: readonly Destination[] = NONE): ReadSet | undefined {
    const targets = misses.map(({ target }) => target);
    return targets[0].cache.tracking.newReadSet(
      this.loader.label,
      puts.length > 0 ? [...targets, ...puts] : targets,
    );
  }

  /**
   * Gives a stale entry for each value whose load has failed, or throws the error: a list with rows missing
   * would pass for the truth. The caller that led the load reports the error, which no caller then sees.
   */
  *recover(
    values: readonly (readonly Miss<T>[])[],
    error: unknown,
    hasLed: boolean,
  ): Steps<Entry[]> {
    if (isClientError(error)) throw error;
    const found = yield* this.findStaleForAll(values, ({ staleIfError }) => staleIfError > 0);
    if (found === undefined) throw error;
    for (const { target, entry } of found) target.cache.backoff.begin(target.key.id, entry);
    if (hasLed)
      found[0].target.cache.monitor.error(error, onlyOf(found.map(({ target }) => target.key.id)));
    return this.serve(found);
  }

  /** Gives a stale entry for each value, if all have one, to a caller that has waited for its soft timeout. */
  *staleIfSlow(values: readonly (readonly Miss<T>[])[]): Steps<Entry[] | undefined> {
    const found = yield* this.findStaleForAll(
      values,
      ({ staleIfSlow }) => staleIfSlow !== Infinity,
    );
    if (found === undefined) return undefined;
    this.loader.guard.leaveBehind();
    return this.serve(found);
  }

  private accepts(entry: Entry, target: T): boolean {
    const { cache, key } = target;
    return (
      this.options.accept(entry, key) && (cache.declarations?.allow(entry, key.id, target) ?? true)
    );
  }

  private find(
    targets: readonly T[],
    misses: Miss<T>[],
    onDue: (target: T) => void,
  ): MaybePromise<Lookup<T>> {
    const { outer, reload } = this.options;
    if (reload) return { hit: undefined, misses: targets.map((target) => ({ target })) };
    const target = targets.at(misses.length);
    if (target === undefined) return { hit: undefined, misses };
    const { cache, key, tags, owner } = target;
    const claimsAlone = targets.length === 1 && !this.loader.isBulk;
    const context: LookupContext = {
      tags,
      owner,
      skipsNear: outer !== undefined,
      groupOfClaim: claimsAlone ? () => firstGroupOf(this.loader.owner, target) : undefined,
    };
    const reading = cache.read(key.id, 'use', (entry) => this.accepts(entry, target), context);
    return after(reading, (lookup) => {
      const { entry } = lookup;
      if (entry === undefined) {
        misses.push({ target, lookup });
        return this.find(targets, misses, onDue);
      }
      cache.monitor.diagnosis.of(this.loader.label).hits++;
      if (cache.refresher.isDue(entry)) onDue(target);
      if (cache.verifier) this.verify(cache.verifier, target);
      return outer ? run(this.tellOuter(outer, entry, target, misses)) : { hit: entry, misses };
    });
  }

  private *tellOuter(outer: ReadSet, hit: Entry, target: T, misses: Miss<T>[]): Steps<Lookup<T>> {
    outer.addEntry(target.cache, target.key.id, hit, target.owner);
    // A put to a cache before the one that hit would change the answer.
    for (const miss of misses)
      yield* noteAbsence(outer, miss, (entry) => this.accepts(entry, miss.target));
    return { hit, misses };
  }

  private refresh(due: readonly T[]): void {
    const { loader } = this;
    for (const cache of new Set(due.map((target) => target.cache))) {
      const targets = due.filter((target) => target.cache === cache);
      const reload: Reload = { youngerThan: cache.settings.refreshAfter, ifBusy: 'skip' };
      cache.refresher.request(
        targets.map(({ key }) => key.id),
        async (ready) => {
          const wanted = targets.filter(
            (target) => ready.has(target.key.id) && loader.keepsKey(target),
          );
          if (wanted.length > 0) await loader.reload(wanted, reload);
        },
      );
    }
  }

  private verify(verifier: Verifier, target: T): void {
    const { loader } = this;
    if (loader.rerun === undefined) return;
    verifier.consider({
      id: target.key.id,
      method: target.owner,
      accept: (entry) => this.accepts(entry, target),
      async rerun(cached) {
        if (!loader.keepsKey(target)) return undefined;
        const value = await loader.rerun?.(target, cached);
        return loader.keepsKey(target) ? { value } : undefined;
      },
    });
  }

  private *findStaleForAll(
    values: readonly (readonly Miss<T>[])[],
    allows: (settings: CacheSettings) => boolean,
  ): Steps<StaleEntry<T>[] | undefined> {
    if (values.length === 0 || this.options.reload) return undefined;
    const targetsOf = (misses: readonly Miss<T>[]): T[] =>
      misses.map(({ target }) => target).filter(({ cache }) => allows(cache.settings));
    const found = yield* all(values.map((misses) => this.findStale(targetsOf(misses))));
    return found.every((each) => each !== undefined) ? found : undefined;
  }

  private *findStale(targets: readonly T[]): Steps<StaleEntry<T> | undefined> {
    for (const target of targets) {
      const { cache, key } = target;
      const { entry } = yield* wait(
        cache.read(key.id, 'stale', (found) => this.accepts(found, target)),
      );
      if (entry !== undefined) return { entry, target };
    }
    return undefined;
  }

  private serve(found: readonly StaleEntry<T>[]): Entry[] {
    this.options.outer?.markUncacheable();
    this.loader.servedStale?.();
    return found.map(({ entry }) => entry);
  }
}

interface StaleEntry<T> {
  readonly entry: Entry;
  readonly target: T;
}
