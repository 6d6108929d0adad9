import type { RegionContext } from '../backends/backend-context.js';
import {
  ABSENT,
  type Checkpoint,
  type Claim,
  type ClaimRequest,
  isAbsent,
  type Lease,
  type ReadMode,
  type Region,
  type Visit,
} from '../backends/backend.js';
import type { Draft, Entry } from '../backends/entry.js';
import type { Placement } from '../backends/placement.js';
import type { StoreHealth } from '../backends/stores.js';
import { Changes } from '../backends/write-batch.js';
import { subjectsOf } from '../backends/write-log.js';
import type { EntryId, Key } from '../keys/key.js';
import type { Clock } from '../options/clock.js';
import type { Transaction } from '../transactions/transaction.js';
import { CachingError, quote } from '../util/errors.js';
import { Recent } from '../util/recent.js';
import { after, forAll, type MaybePromise } from '../util/steps.js';
import { Unfinished } from '../util/unfinished.js';
import type { Copier } from '../values/index.js';
import type { Background } from './background.js';
import type { CacheSettings } from './cache-options.js';
import type { CoreParts } from './core-parts.js';
import type { Dependencies } from './dependencies/dependencies.js';
import { Flights } from './flights.js';
import { type Monitor, onlyOf } from './monitor.js';
import type { Refresher } from './refresher.js';
import { outcomeOfClaim, outcomeOfFill, outcomeOfRead } from './tracer.js';
import { Verifier } from './verifier.js';

/** One cache, as both the decorators and `Cache` use it: its policy, on top of its region. */
export class CacheCore {
  readonly name: string;
  readonly settings: CacheSettings;
  readonly region: Region;
  readonly placement: Placement | undefined;
  readonly dependencies: Dependencies;
  readonly monitor: Monitor;
  readonly clock: Clock;
  readonly refresher: Refresher;
  readonly health: () => StoreHealth;
  readonly writers: Unfinished;
  readonly flights: Flights;
  readonly background: Background;
  readonly verifier: Verifier | undefined;
  /** The entries that stand in with no new load, for `retryAfter`. */
  readonly resting = new Recent<EntryId, { writtenAt: number; until: number }>(10_000);
  /** The puts of `Cache` that are under way. The store's timeout bounds them. */
  readonly puts = new Unfinished();
  /** Whether it is the cache as one transaction sees it. */
  readonly isView: boolean = false;
  /** Whether any of its entries may have dependencies. */
  hasDependents = false;
  readonly copier: Copier;
  private readonly context: RegionContext;

  constructor(parts: CoreParts) {
    this.name = parts.name;
    this.settings = parts.settings;
    this.region = parts.region;
    this.context = parts.context;
    this.placement = parts.placement;
    this.dependencies = parts.dependencies;
    this.monitor = parts.monitor;
    this.clock = parts.clock;
    this.copier = parts.copier;
    this.health = parts.health;
    this.refresher = parts.refresher;
    this.writers = parts.writers;
    this.flights = new Flights(parts.clock);
    this.background = parts.background;
    this.verifier =
      parts.settings.verify.rate > 0 ? new Verifier(this, parts.background) : undefined;
  }

  /** This cache as the calling code sees it, which differs inside a transaction. */
  current(): CacheCore {
    return this;
  }

  /** Whether a transaction is holding back a write to this subject. */
  isPending(_transaction: Transaction, _subject: EntryId): boolean {
    return false;
  }

  noteDependents(): void {
    this.hasDependents = true;
  }

  /** It has `track`, or a method with `dependsOn`. */
  expectDependencies(): void {
    this.context.expectsDependencies = true;
    this.noteDependents();
    this.dependencies.turnOn();
  }

  /** Whether an entry may be used here and now, as far as its dependencies go. */
  shows({ dependencies: list }: Entry): boolean {
    const { dependencies } = this;
    return list.length === 0 || !(dependencies.isDoubted(list) || dependencies.isUncommitted(list));
  }

  partition(): string | undefined {
    const id = this.settings.partition?.() ?? undefined;
    return id === undefined ? undefined : this.checkPartition(id);
  }

  checkPartition(id: unknown): string {
    if (typeof id === 'string' || typeof id === 'number' || typeof id === 'bigint')
      return String(id);
    const message = `the partition of cache ${quote(this.name)} must be text, not ${typeof id}.`;
    throw new CachingError('INVALID_KEY', message);
  }

  /** Gives `undefined` if the store fails, after reporting that with the key that `about` has. */
  attempt<T>(
    operation: () => MaybePromise<T>,
    about?: EntryId | Changes,
  ): MaybePromise<T | undefined> {
    try {
      const result = operation();
      return result instanceof Promise
        ? result.catch((error) => this.report(error, about))
        : result;
    } catch (error) {
      return this.report(error, about);
    }
  }

  /** A hit that needs no further work, or `ABSENT`. A miss is left for `read` to count. */
  peek(id: EntryId, variant: string): unknown {
    const { verifier } = this;
    // The transaction may have written what the entry depends on.
    if (
      verifier?.skips === 0 ||
      (this.hasDependents && !this.settings.transactionAware && this.background.isInTransaction)
    )
      return ABSENT;
    let value: unknown;
    try {
      value = this.region.peek ? this.region.peek(id, variant) : ABSENT;
    } catch {
      // A user's `decode` failed. The lookup that follows meets that again, and reports it.
      return ABSENT;
    }
    if (isAbsent(value)) return value;
    this.monitor.hit(id);
    if (verifier !== undefined) verifier.skips--;
    return value;
  }

  /** A read in `use` mode counts as a hit or a miss. A store that fails is a miss. */
  read(
    key: Key,
    mode: ReadMode,
    accept: Accept = isSingle,
    visit?: Visit,
  ): MaybePromise<Entry | undefined> {
    return this.readThen(key, mode, accept, visit, (entry) => entry);
  }

  /** The same, with what follows it. Each promise in between would cost a hit on a store some 3%. */
  readThen<R>(
    key: Key,
    mode: ReadMode,
    accept: Accept,
    visit: Visit | undefined,
    next: (entry: Entry | undefined) => MaybePromise<R>,
  ): MaybePromise<R> {
    let reading: MaybePromise<Entry | undefined>;
    try {
      reading = this.region.read(key.id, mode, visit);
    } catch (error) {
      reading = this.report(error, key.id);
    }
    if (!(reading instanceof Promise)) return next(this.count(reading, key, mode, accept));
    void this.monitor.waiting('read', visit?.owner, key.id, reading, outcomeOfRead);
    return reading.then(
      (found) => next(this.count(found, key, mode, accept)),
      (error) => next(this.count(this.report(error, key.id), key, mode, accept)),
    );
  }

  /** `next` is given no claim if the store fails. */
  claim<R>(
    request: ClaimRequest,
    next: (claim: Claim | undefined) => MaybePromise<R>,
  ): MaybePromise<R> {
    const { id, visit } = request;
    let claiming: MaybePromise<Claim | undefined>;
    try {
      claiming = this.monitor.waiting(
        'claim',
        visit?.owner,
        id,
        this.region.claim(request),
        outcomeOfClaim,
      );
    } catch (error) {
      claiming = this.report(error, id);
    }
    return claiming instanceof Promise
      ? claiming.then(next, (error) => next(this.report(error, id)))
      : next(claiming);
  }

  checkpoint(
    subjects: readonly EntryId[] = [],
    visit?: Visit,
  ): MaybePromise<Checkpoint | undefined> {
    return this.attempt(() =>
      this.monitor.waiting(
        'checkpoint',
        visit?.owner,
        undefined,
        this.region.checkpoint(subjects, visit),
      ),
    );
  }

  /** The fill of a load, whose failure is only reported. */
  tryFill(lease: Lease, draft: Draft, method: string): MaybePromise<boolean | undefined> {
    const { id } = lease;
    try {
      const filling = this.monitor.waiting(
        'fill',
        method,
        id,
        this.sealAndFill(lease, draft),
        outcomeOfFill,
      );
      if (!(filling instanceof Promise)) return this.countFill(id, draft, filling);
      return filling.then(
        (filled) => this.countFill(id, draft, filled),
        (error) => this.report(error, id),
      );
    } catch (error) {
      return this.report(error, id);
    }
  }

  /** This and the writes below throw if the store fails. */
  fill(lease: Lease, draft: Draft, since?: Checkpoint): MaybePromise<boolean> {
    return after(this.sealAndFill(lease, draft, since), (filled) =>
      this.countFill(lease.id, draft, filled),
    );
  }

  write(changes: Changes, since?: Checkpoint, method?: string): MaybePromise<unknown> {
    const stored = this.send(changes, since, method);
    if (!(stored instanceof Promise)) return this.monitor.wrote(changes, stored);
    return stored.then((ids) => this.monitor.wrote(changes, ids));
  }

  /** Tells dependents of a fill that has changed what the key answers. */
  replaced(id: EntryId): void {
    const { dependents } = this.dependencies;
    if (dependents.isOn) dependents.wrote(this.name, [id]);
  }

  /** A write that does not wait for a transaction to commit. */
  writeAtOnce(changes: Changes, _since?: Checkpoint, method?: string): MaybePromise<unknown> {
    return this.write(changes, undefined, method);
  }

  /** Evicts ahead of a write that is still to come, and that will be counted then. */
  dropOld(changes: Changes, since?: Checkpoint, method?: string): MaybePromise<unknown> {
    return this.send(changes, since, method);
  }

  async close(): Promise<void> {
    this.flights.close();
    await this.puts.done();
    await this.region.close();
  }

  protected countPut(id: EntryId): void {
    this.monitor.put(id);
  }

  protected seal(draft: Draft): MaybePromise<Draft | undefined> {
    return draft.basis ? draft.basis.seal(draft) : draft;
  }

  private sealAndFill(lease: Lease, draft: Draft, since?: Checkpoint): MaybePromise<boolean> {
    const { region } = this;
    const sealing = this.seal(draft);
    if (sealing === draft) return region.fill(lease, draft, since);
    return after(sealing, (sealed) =>
      sealed ? region.fill(lease, sealed, since) : after(region.release(lease), () => false),
    );
  }

  private countFill(id: EntryId, { packed }: Draft, filled: boolean): boolean {
    if (packed === undefined) return filled;
    if (filled) this.countPut(id);
    else this.monitor.dropped(1);
    return filled;
  }

  /** Dependents hear of a write once it is over, so that none can be made of the old value after that. */
  private send(
    changes: Changes,
    since: Checkpoint | undefined,
    method: string | undefined,
  ): MaybePromise<EntryId[]> {
    const { region } = this;
    const writing = this.dependencies.dependents.isOn
      ? after(this.sealAll(changes), (sealed) => region.write(sealed, since))
      : region.write(changes, since);
    if (writing instanceof Promise) {
      const tell = (): void => this.tellDependents(changes);
      writing.then(tell, tell);
    } else this.tellDependents(changes);
    return this.monitor.waiting('write', method, undefined, writing);
  }

  private tellDependents(changes: Changes): void {
    const { dependents } = this.dependencies;
    if (dependents.isOn) dependents.wrote(this.name, subjectsOf(changes));
  }

  private sealAll(changes: Changes): MaybePromise<Changes> {
    const puts = changes.puts().filter(([, draft]) => draft.basis);
    if (puts.length === 0) return changes;
    const sealed = new Changes().append(changes);
    const sealing = forAll(puts, ([id, draft]) =>
      after(this.seal(draft), (done) => sealed.set(id, done)),
    );
    return after(sealing, () => sealed);
  }

  private count(
    found: Entry | undefined,
    key: Key,
    mode: ReadMode,
    accept: Accept,
  ): Entry | undefined {
    const entry =
      found !== undefined && accept(found, key) && this.shows(found) ? found : undefined;
    if (mode !== 'use') return entry;
    if (entry === undefined) this.monitor.miss(key.id);
    else this.monitor.hit(key.id);
    return entry;
  }

  private report(error: unknown, about: EntryId | Changes | undefined): undefined {
    this.monitor.error(error, typeof about === 'object' ? onlyOf(about.named()) : about);
  }
}

/** Whether an entry answers for a key. */
export type Accept = (entry: Entry, key: Key) => boolean;

export const isSingle: Accept = (entry, key) => entry.variant === key.variant;
