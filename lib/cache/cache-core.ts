import type { BackendContext } from '../backends/backend-context.js';
import {
  ABSENT,
  type Checkpoint,
  type Claim,
  type ClaimRequest,
  isAbsent,
  type Lease,
  type ReadMode,
  type Backend,
  type LookupContext,
} from '../backends/backend.js';
import type { PendingEntry, Entry } from '../backends/entry.js';
import type { Placement } from '../backends/placement.js';
import type { StoreHealth } from '../backends/stores.js';
import { WriteBatch } from '../backends/write-batch.js';
import { logKeysOf } from '../backends/write-log.js';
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

/** One cache, as both the decorators and `Cache` use it: its policy, on top of its backend. */
export class CacheCore {
  readonly name: string;
  readonly settings: CacheSettings;
  readonly backend: Backend;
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
  private readonly context: BackendContext;

  constructor(parts: CoreParts) {
    this.name = parts.name;
    this.settings = parts.settings;
    this.backend = parts.backend;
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

  /** Whether a transaction is holding back a write to this log key. */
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
    about?: EntryId | WriteBatch,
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
      value = this.backend.peek ? this.backend.peek(id, variant) : ABSENT;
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
    caller?: LookupContext,
  ): MaybePromise<Entry | undefined> {
    return this.readThen(key, mode, accept, caller, (entry) => entry);
  }

  /** The same, with what follows it. Each promise in between would cost a hit on a store some 3%. */
  readThen<R>(
    key: Key,
    mode: ReadMode,
    accept: Accept,
    caller: LookupContext | undefined,
    next: (entry: Entry | undefined) => MaybePromise<R>,
  ): MaybePromise<R> {
    let reading: MaybePromise<Entry | undefined>;
    try {
      reading = this.backend.read(key.id, mode, caller);
    } catch (error) {
      reading = this.report(error, key.id);
    }
    if (!(reading instanceof Promise)) return next(this.count(reading, key, mode, accept));
    void this.monitor.waiting('read', caller?.owner, key.id, reading, outcomeOfRead);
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
    const { id, caller } = request;
    let claiming: MaybePromise<Claim | undefined>;
    try {
      claiming = this.monitor.waiting(
        'claim',
        caller?.owner,
        id,
        this.backend.claim(request),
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
    logKeys: readonly EntryId[] = [],
    caller?: LookupContext,
  ): MaybePromise<Checkpoint | undefined> {
    return this.attempt(() =>
      this.monitor.waiting(
        'checkpoint',
        caller?.owner,
        undefined,
        this.backend.checkpoint(logKeys, caller),
      ),
    );
  }

  /** The fill of a load, whose failure is only reported. */
  tryFill(lease: Lease, pending: PendingEntry, method: string): MaybePromise<boolean | undefined> {
    const { id } = lease;
    try {
      const filling = this.monitor.waiting(
        'fill',
        method,
        id,
        this.sealAndFill(lease, pending),
        outcomeOfFill,
      );
      if (!(filling instanceof Promise)) return this.countFill(id, pending, filling);
      return filling.then(
        (filled) => this.countFill(id, pending, filled),
        (error) => this.report(error, id),
      );
    } catch (error) {
      return this.report(error, id);
    }
  }

  /** This and the writes below throw if the store fails. */
  fill(lease: Lease, pending: PendingEntry, since?: Checkpoint): MaybePromise<boolean> {
    return after(this.sealAndFill(lease, pending, since), (filled) =>
      this.countFill(lease.id, pending, filled),
    );
  }

  write(batch: WriteBatch, since?: Checkpoint, method?: string): MaybePromise<unknown> {
    const stored = this.send(batch, since, method);
    if (!(stored instanceof Promise)) return this.monitor.wrote(batch, stored);
    return stored.then((ids) => this.monitor.wrote(batch, ids));
  }

  /** Tells dependents of a fill that has changed what the key answers. */
  replaced(id: EntryId): void {
    const { dependents } = this.dependencies;
    if (dependents.isOn) dependents.wrote(this.name, [id]);
  }

  /** A write that does not wait for a transaction to commit. */
  writeAtOnce(batch: WriteBatch, _since?: Checkpoint, method?: string): MaybePromise<unknown> {
    return this.write(batch, undefined, method);
  }

  /** Evicts ahead of a write that is still to come, and that will be counted then. */
  dropOld(batch: WriteBatch, since?: Checkpoint, method?: string): MaybePromise<unknown> {
    return this.send(batch, since, method);
  }

  async close(): Promise<void> {
    this.flights.close();
    await this.puts.done();
    await this.backend.close();
  }

  protected countPut(id: EntryId): void {
    this.monitor.put(id);
  }

  protected seal(pending: PendingEntry): MaybePromise<PendingEntry | undefined> {
    return pending.readSet ? pending.readSet.validate(pending) : pending;
  }

  private sealAndFill(
    lease: Lease,
    pending: PendingEntry,
    since?: Checkpoint,
  ): MaybePromise<boolean> {
    const { backend } = this;
    const sealing = this.seal(pending);
    if (sealing === pending) return backend.fill(lease, pending, since);
    return after(sealing, (sealed) =>
      sealed ? backend.fill(lease, sealed, since) : after(backend.release(lease), () => false),
    );
  }

  private countFill(id: EntryId, { packed }: PendingEntry, filled: boolean): boolean {
    if (packed === undefined) return filled;
    if (filled) this.countPut(id);
    else this.monitor.dropped(1);
    return filled;
  }

  /** Dependents hear of a write once it is over, so that none can be made of the old value after that. */
  private send(
    batch: WriteBatch,
    since: Checkpoint | undefined,
    method: string | undefined,
  ): MaybePromise<EntryId[]> {
    const { backend } = this;
    const writing = this.dependencies.dependents.isOn
      ? after(this.sealAll(batch), (sealed) => backend.write(sealed, since))
      : backend.write(batch, since);
    if (writing instanceof Promise) {
      const tell = (): void => this.tellDependents(batch);
      writing.then(tell, tell);
    } else this.tellDependents(batch);
    return this.monitor.waiting('write', method, undefined, writing);
  }

  private tellDependents(batch: WriteBatch): void {
    const { dependents } = this.dependencies;
    if (dependents.isOn) dependents.wrote(this.name, logKeysOf(batch));
  }

  private sealAll(batch: WriteBatch): MaybePromise<WriteBatch> {
    const puts = batch.puts().filter(([, pending]) => pending.readSet);
    if (puts.length === 0) return batch;
    const sealed = new WriteBatch().append(batch);
    const sealing = forAll(puts, ([id, pending]) =>
      after(this.seal(pending), (done) => sealed.set(id, done)),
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

  private report(error: unknown, about: EntryId | WriteBatch | undefined): undefined {
    this.monitor.error(error, typeof about === 'object' ? onlyOf(about.named()) : about);
  }
}

/** Whether an entry answers for a key. */
export type Accept = (entry: Entry, key: Key) => boolean;

export const isSingle: Accept = (entry, key) => entry.variant === key.variant;
