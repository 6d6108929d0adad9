/*
 * One cache, as the read-through path and the writers use it. It passes their operations to its backend,
 * and adds what is the same for every backend: statistics, traces, the validation of what is stored, and
 * word of each write to tracking. A read or a `try…` operation only reports a store's failure (G4).
 */
import {
  ABSENT,
  type Backend,
  type Checkpoint,
  type Claim,
  type ClaimRequest,
  type Lease,
  type LookupContext,
  type LookupResult,
  NOT_FOUND,
  type ReadMode,
  type Receipt,
} from '../backends/backend.js';
import type { Entry, PendingEntry } from '../backends/entry.js';
import type { Placement } from '../backends/remote/server.js';
import type { StoreHealth } from '../backends/stores.js';
import { WriteBatch } from '../backends/write-batch.js';
import { logKeysOf } from '../backends/write-log.js';
import type { EntryId, Key } from '../keys/key.js';
import type { Clock } from '../options/clock.js';
import type { TrackedCache } from '../tracking/tracked-cache.js';
import type { Tracking } from '../tracking/tracking.js';
import type { Transaction } from '../transactions/transaction.js';
import { CachingError, quote } from '../util/errors.js';
import { after, forAll, type MaybePromise } from '../util/steps.js';
import { Unfinished } from '../util/unfinished.js';
import type { Copier } from '../values/index.js';
import type { CacheSettings } from './cache-options.js';
import type { Declarations } from './declarations.js';
import { Flights } from './flights.js';
import type { Background } from './freshness/background.js';
import { Backoff } from './freshness/backoff.js';
import type { Refresher } from './freshness/refresher.js';
import { Verifier } from './freshness/verifier.js';
import { type Monitor, onlyOf } from './monitor.js';
import { outcomeOfClaim, outcomeOfFill, outcomeOfRead } from './tracer.js';

/** What a cache is made of. Its views in transactions share all but the backend. */
export interface CoreParts {
  readonly name: string;
  readonly settings: CacheSettings;
  readonly backend: Backend;
  /** The servers that hold its entries. A cache in memory has none. */
  readonly placement: Placement | undefined;
  readonly declarations: Declarations | undefined;
  readonly tracking: Tracking;
  readonly monitor: Monitor;
  readonly clock: Clock;
  readonly copier: Copier;
  readonly refresher: Refresher;
  readonly background: Background;
  readonly health: () => StoreHealth;
  /** The app's calls that have yet to make their writes. */
  readonly writers: Unfinished;
}

/** Whether an entry answers for a key. */
export type Accept = (entry: Entry, key: Key) => boolean;

export const isSingle: Accept = (entry, key) => entry.variant === key.variant;

export class CacheCore implements TrackedCache {
  readonly name: string;
  readonly settings: CacheSettings;
  readonly backend: Backend;
  readonly placement: Placement | undefined;
  readonly declarations: Declarations | undefined;
  readonly tracking: Tracking;
  readonly monitor: Monitor;
  readonly clock: Clock;
  readonly copier: Copier;
  readonly refresher: Refresher;
  readonly background: Background;
  readonly health: () => StoreHealth;
  readonly writers: Unfinished;
  readonly flights: Flights;
  readonly backoff: Backoff;
  readonly verifier: Verifier | undefined;
  /** The puts of `Cache` that are under way. The store's timeout bounds them. */
  readonly puts = new Unfinished();
  readonly isView: boolean = false;
  /** Whether it has `track`, or a method with `dependsOn`. */
  expectsDependencies = false;
  hasDependents = false;

  constructor(parts: CoreParts) {
    this.name = parts.name;
    this.settings = parts.settings;
    this.backend = parts.backend;
    this.placement = parts.placement;
    this.declarations = parts.declarations;
    this.tracking = parts.tracking;
    this.monitor = parts.monitor;
    this.clock = parts.clock;
    this.copier = parts.copier;
    this.refresher = parts.refresher;
    this.background = parts.background;
    this.health = parts.health;
    this.writers = parts.writers;
    this.flights = new Flights(parts.clock);
    this.backoff = new Backoff(parts.settings.retryAfter, parts.clock);
    this.verifier = parts.settings.verify.rate > 0 ? new Verifier(this) : undefined;
  }

  /** This cache as the calling code sees it, which differs inside a transaction. */
  current(): CacheCore {
    return this;
  }

  isPending(_transaction: Transaction, _logKey: EntryId): boolean {
    return false;
  }

  noteDependents(): void {
    this.hasDependents = true;
  }

  dismissWaiters(): void {
    this.flights.dismiss();
  }

  expectDependencies(): void {
    this.expectsDependencies = true;
    this.noteDependents();
    this.tracking.turnOn();
  }

  /** Whether the calling code may use an entry, or one of its dependencies is suspended. */
  mayUse({ dependencies }: Entry): boolean {
    if (this.settings.track && this.tracking.isBlind) return false;
    if (dependencies.length === 0) return true;
    const { suspensions } = this.tracking;
    return !suspensions.isDoubted(dependencies) && !suspensions.isUncommitted(dependencies);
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
    if (verifier?.skips === 0) return ABSENT;
    let value: unknown;
    try {
      value = this.backend.peek ? this.backend.peek(id, variant) : ABSENT;
    } catch {
      // A user's `decode` failed. The lookup that follows meets that again, and reports it.
      return ABSENT;
    }
    if (value === ABSENT) return value;
    this.monitor.hit(id);
    if (verifier !== undefined) verifier.skips--;
    return value;
  }

  /** A read in `use` mode counts as a hit or a miss. An entry that is not accepted is a miss, as is a failure. */
  read(
    id: EntryId,
    mode: ReadMode,
    accept: (entry: Entry) => boolean,
    caller?: LookupContext,
  ): MaybePromise<LookupResult> {
    const { monitor } = this;
    const count = (found: LookupResult = NOT_FOUND): LookupResult => {
      const result =
        !found.entry || (accept(found.entry) && this.mayUse(found.entry)) ? found : NOT_FOUND;
      if (mode === 'use' && result.entry) monitor.hit(id);
      else if (mode === 'use') monitor.miss(id);
      return result;
    };
    let reading: MaybePromise<LookupResult> | undefined;
    try {
      reading = monitor.waiting(
        'read',
        caller?.owner,
        id,
        this.backend.read(id, mode, caller),
        outcomeOfRead,
      );
    } catch (error) {
      this.report(error, id);
    }
    return reading instanceof Promise
      ? reading.then(count, (error) => count(this.report(error, id)))
      : count(reading);
  }

  claim(request: ClaimRequest): MaybePromise<Claim | undefined> {
    const { id, caller } = request;
    return this.attempt(
      () =>
        this.monitor.waiting(
          'claim',
          caller?.owner,
          id,
          this.backend.claim(request),
          outcomeOfClaim,
        ),
      id,
    );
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

  tryFill(lease: Lease, pending: PendingEntry, method: string): MaybePromise<Receipt | undefined> {
    const { id } = lease;
    return this.attempt(
      () => this.monitor.waiting('fill', method, id, this.fill(lease, pending), outcomeOfFill),
      id,
    );
  }

  tryRelease(lease: Lease, method: string): MaybePromise<void> {
    const { id } = lease;
    return this.attempt(
      () => this.monitor.waiting('release', method, id, this.backend.release(lease)),
      id,
    );
  }

  /** Removes an entry that the cache itself has found wanting, which counts as no eviction. */
  tryRemove(id: EntryId): MaybePromise<unknown> {
    return this.attempt(() => this.write(new WriteBatch().empty(id)), id);
  }

  /** Stores the entry if it is valid and the lease still is, and ends the lease either way. */
  fill(lease: Lease, pending: PendingEntry, since?: Checkpoint): MaybePromise<Receipt | undefined> {
    const { backend } = this;
    const filling = after(this.validate(pending), (valid) =>
      valid ? backend.fill(lease, valid, since) : after(backend.release(lease), () => undefined),
    );
    if (pending.packed === undefined) return filling;
    return after(filling, (receipt) => {
      if (receipt) this.countPut(lease.id);
      else this.monitor.dropped(1);
      return receipt;
    });
  }

  write(batch: WriteBatch, since?: Checkpoint, method?: string): MaybePromise<unknown> {
    return after(this.send(batch, since, method), (stored) => this.monitor.wrote(batch, stored));
  }

  /** Tells tracking of a fill that has changed what the key answers. */
  replaced(id: EntryId): void {
    const { local } = this.tracking;
    if (local.isOn) local.wrote(this.name, [id]);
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
    this.dismissWaiters();
    await this.puts.done();
    await this.backend.close();
  }

  protected countPut(id: EntryId): void {
    this.monitor.put(id);
  }

  protected validate(pending: PendingEntry): MaybePromise<PendingEntry | undefined> {
    return pending.readSet ? pending.readSet.validate(pending) : pending;
  }

  /** Tracking hears of a write once it is over, so that no dependent can be made of the old value after that. */
  private send(
    batch: WriteBatch,
    since: Checkpoint | undefined,
    method: string | undefined,
  ): MaybePromise<EntryId[]> {
    const { backend } = this;
    const { local } = this.tracking;
    const writing = local.isOn
      ? after(this.validateAll(batch), (valid) => backend.write(valid, since))
      : backend.write(batch, since);
    const tell = (): void => {
      if (local.isOn) local.wrote(this.name, logKeysOf(batch));
    };
    if (writing instanceof Promise) writing.then(tell, tell);
    else tell();
    return this.monitor.waiting('write', method, undefined, writing);
  }

  /** Gives the batch with an eviction in place of each put that is not valid. */
  private validateAll(batch: WriteBatch): MaybePromise<WriteBatch> {
    const puts = batch.puts().filter(([, pending]) => pending.readSet);
    if (puts.length === 0) return batch;
    const valid = new WriteBatch().append(batch);
    const validating = forAll(puts, ([id, pending]) =>
      after(this.validate(pending), (done) => valid.set(id, done)),
    );
    return after(validating, () => valid);
  }

  private report(error: unknown, about: EntryId | WriteBatch | undefined): undefined {
    this.monitor.error(error, typeof about === 'object' ? onlyOf(about.named()) : about);
  }
}
