import { ABSENT } from '../backends/backend.js';
import type { PendingEntry, Entry } from '../backends/entry.js';
import { LEASE_TTL } from '../backends/leases.js';
import { digest } from '../keys/hash.js';
import { systemClock } from '../options/clock.js';
import { locate } from '../util/errors.js';
import { after, forAll, type MaybePromise, run, together } from '../util/steps.js';
import type { Accept } from './cache-core.js';
import { EntryReadSet } from './dependencies/entry-read-set.js';
import type { ReadSet } from './dependencies/read-set.js';
import type { Outcome } from './flights.js';
import { currentBulk } from './nesting.js';
import { capture, pendingEntryOf, type EntrySettings } from './pending-entries.js';
import { Reservation, type CacheTarget, variantOf } from './reservation.js';
import { isAnswer } from './stale.js';
import type { LoadSpan } from './tracer.js';
import { type Shared, Waiter } from './waiter.js';

/** Either the caller must load, or somebody else has. */
export type Role = { readonly kind: 'lead' } | Shared;

/** An answer of `undefined` calls for another attempt. */
interface Wait {
  readonly kind: 'wait';
  readonly answer: Promise<Role | undefined>;
}

/** What to do when another caller is loading the key: wait for it, load as well, or leave it to them. */
export type IfBusy = 'wait' | 'load' | 'skip';

export interface LoadOptions<T> {
  /** Loads are shared only within one owner, so that two methods that nest never wait. */
  readonly owner: string;
  readonly accept: Accept;
  readonly ifBusy: IfBusy;
  /**
   * Given when no caller waits. The caller may then change its arguments or move on to another
   * partition, so `keepsKey` is asked before the body runs and again after it.
   */
  readonly reload?: { keepsKey(target: T): boolean };
  /** What the caller passed, if the key does not stand for all of it. */
  readonly args?: unknown;
  /** Whether other loads will hold their leases while this one's body runs. */
  readonly inBulk?: boolean;
  /** The tracked load that has asked for this one. */
  readonly outer?: ReadSet;
}

const NOTHING = { kind: 'value', take: () => ABSENT, variant: '' } as const;
const LEAD = { kind: 'lead' } as const;
const RETRY: Outcome = { kind: 'retry' };

export const roleOf = ({ value, variant }: Entry): Role => ({
  kind: 'value',
  take: () => value,
  variant,
});

/** The load has shown that the key should have no entry, as opposed to giving no verdict. */
const GONE = Symbol('gone');
type Verdict = PendingEntry | typeof GONE | undefined;

/** Puts the calls of this process and the starts of their loads in one order. */
let ticks = 0;

const byCacheName = (
  { target: a }: Reservation<CacheTarget>,
  { target: b }: Reservation<CacheTarget>,
): number => Number(a.cache.name > b.cache.name) - Number(a.cache.name < b.cache.name);

const groupOf = (owner: string, details: string): string =>
  details === '' ? owner : `${owner} ${digest(details)}`;

/** The group in which a load of this target alone first claims, where that can be told beforehand. */
export function firstGroupOf(owner: string, target: CacheTarget): string | undefined {
  return target.cache.isView || currentBulk() ? undefined : groupOf(owner, variantOf(target));
}

/**
 * One miss, from its leases to its fills. Only the first target, in name order, is ever waited for,
 * and no lease is held meanwhile, so loads cannot deadlock.
 */
export class Load<T extends CacheTarget = CacheTarget> {
  /** Whether it shows in the statistics. */
  counted = true;
  /** What its method reads, if its entries can have dependencies. */
  reads?: ReadSet;
  private readonly reservations: Reservation<T>[];
  private readonly arrivedAt = ++ticks;
  private waiter?: Waiter;
  private startedAt = 0;
  private patience?: NodeJS.Timeout;
  private span?: LoadSpan;
  private result: Parameters<LoadSpan['end']>[0] = 'not stored';
  private readonly nestedIn?: string;

  constructor(
    targets: readonly T[],
    private readonly options: LoadOptions<T>,
  ) {
    const batch = currentBulk();
    if (batch && (options.inBulk || targets.some(({ cache }) => batch.caches.includes(cache.name))))
      this.nestedIn = batch.id;
    this.reservations = targets.map((target) => new Reservation(target));
    if (targets.length > 1) this.reservations.sort(byCacheName);
  }

  /** Takes the leases, or waits for whoever has them. */
  begin(newReads?: () => ReadSet | undefined): MaybePromise<Role> {
    return after(this.attempt(newReads?.()), (role) =>
      role.kind === 'wait' ? role.answer.then((answer) => answer ?? this.begin(newReads)) : role,
    );
  }

  /** One round of `begin`. */
  attempt(reads?: ReadSet): MaybePromise<Role | Wait> {
    const { reservations } = this;
    if (this.waiter?.isAlone) return this.lead(reads);
    if (reservations.length === 1) return this.claimFirst(this.group(''), reads);
    const watching = together(reservations.slice(1).map((other) => run(other.watch())));
    return after(watching, (watched) =>
      this.claimFirst(this.group(`\n${watched.join('\n')}`), reads),
    );
  }

  /** Runs code that is the method's: its body, or the start of a lazy result or of an Observable. */
  run<R>(label: string, work: () => R): R {
    const { cache, key } = this.reservations[0].target;
    const span = (this.span ??= cache.monitor.loading(
      label,
      this.options.inBulk ? undefined : key.id,
    ));
    return cache.dependencies.run(this.reads, label, span ? () => span.run(work) : work);
  }

  /** Stores the value in each target that has settings for it, and answers the waiters. */
  finish(
    value: unknown,
    settingsOf: (target: T) => EntrySettings | undefined,
    suffix = '',
  ): MaybePromise<void> {
    const { cache, key } = this.reservations[0].target;
    this.count();
    return this.end(
      (reservation) => {
        const { target } = reservation;
        const entrySettings = settingsOf(target);
        reservation.tags = entrySettings?.tags;
        if (entrySettings === undefined) return undefined;
        if (entrySettings.names) this.setBasis(reservation, entrySettings.names);
        reservation.lacksNames = false;
        if (entrySettings.isVetoed) return undefined;
        try {
          const pending = pendingEntryOf(target.cache, value, entrySettings, reservation.basis);
          reservation.life = pending?.ttl ?? entrySettings.ttl;
          return pending ?? GONE;
        } catch (error) {
          target.cache.monitor.error(locate(error, this.options.owner), target.key.id);
          return GONE;
        }
      },
      () => {
        const take = capture(cache, value, key.id);
        return take ? { kind: 'value', take, variant: key.variant + suffix } : { kind: 'alone' };
      },
    );
  }

  /** The load found no such row. Its waiters get `ABSENT`, or load for themselves if that is in doubt. */
  finishEmpty(isSure: boolean): MaybePromise<void> {
    this.count();
    return this.end(
      () => GONE,
      () => (isSure ? NOTHING : { kind: 'alone' }),
    );
  }

  /** An error such as "not found" is an answer, and so ends the entry that a reload was to replace. */
  fail(error: unknown): MaybePromise<void> {
    this.result = 'error';
    this.count();
    return this.end(
      (reservation) => {
        if (isAnswer(error)) return GONE;

        reservation.keepsRecord = reservation.target.cache.settings.staleIfError > 0;
        return undefined;
      },
      () => ({ kind: 'error', error, args: this.options.args }),
    );
  }

  /** Ends with nothing stored. */
  giveUp(outcome: Outcome): MaybePromise<void> {
    for (const reservation of this.reservations) reservation.isAbandoned = true;
    return this.end(
      () => undefined,
      () => outcome,
    );
  }

  /** Lets others follow this load's values as they come. */
  feed(follow: () => unknown): void {
    this.options.outer?.addLoad(this.reservations);
    if (!this.hasStrayed()) this.offer({ kind: 'feed', follow, args: this.options.args });
  }

  /** Keeps the leases for `loadWait`, but lets nobody wait for them: the caller may never start its lazy result. */
  standAside(): void {
    this.offer({ kind: 'retry', overdue: this.reservations[0].lease?.holder });
    const { loadWait } = this.reservations[0].target.cache.settings;
    this.patience = setTimeout(
      () => void this.giveUp(RETRY),
      Math.min(loadWait, LEASE_TTL),
    ).unref();
  }

  /** The caller has started it after all. */
  resume(): void {
    clearTimeout(this.patience);
  }

  private claimFirst(group: string, reads: ReadSet | undefined): MaybePromise<Role | Wait> {
    const { reservations, options } = this;
    const first = reservations[0];
    const { cache, key, owner } = first.target;
    const terms = { accept: options.accept, group, overdue: this.waiter?.overdue };
    return first.claim<Role | Wait>(terms, options.ifBusy === 'load', (claim) => {
      if (claim?.kind === 'hit') {
        options.outer?.addEntry(cache, key.id, claim.entry, owner);
        return roleOf(claim.entry);
      }
      if (claim?.kind === 'busy') {
        if (options.ifBusy === 'skip') return NOTHING;
        this.waiter ??= new Waiter(reservations, this.arrivedAt, options);
        return { kind: 'wait', answer: this.waiter.join(claim) };
      }
      if (first.lease !== undefined) cache.flights.start(first.lease);
      if (reservations.length === 1) return this.leadUnlessStrayed(reads);
      const claims = forAll(reservations.slice(1), (other) =>
        other.claim(terms, true, () => undefined),
      );
      return after(claims, () => this.leadUnlessStrayed(reads));
    });
  }

  private leadUnlessStrayed(reads: ReadSet | undefined): MaybePromise<Role> {
    return this.hasStrayed() ? after(this.giveUp(RETRY), () => NOTHING) : this.lead(reads);
  }

  private lead(reads: ReadSet | undefined): MaybePromise<Role> {
    if (reads === undefined) {
      this.startedAt = this.stopwatch();
      return LEAD;
    }
    this.reads = reads;
    return after(reads.start?.ready, () => {
      for (const reservation of this.reservations) {
        const { names = [] } = reservation.target;
        reservation.startedAt = ++ticks;
        this.setBasis(reservation, names);
        reads.expect(names);
      }
      const [first] = this.reservations;
      if (first.lease)
        first.target.cache.flights.watchOver(first.lease, () => first.basis?.isOutdated() === true);
      return this.lead(undefined);
    });
  }

  private setBasis(reservation: Reservation<T>, names: readonly string[]): void {
    const { cache, key } = reservation.target;
    reservation.basis = this.reads && new EntryReadSet(this.reads, cache, key.id, names);
  }

  private offer(outcome: Outcome): void {
    const [{ target, lease }] = this.reservations;
    if (lease !== undefined)
      target.cache.flights.offer(lease, { ...outcome, from: this.reservations });
  }

  /**
   * A lease covers the first key only. So the group names the other keys, and the last writes to
   * them and to their tags: a caller that starts after such a write is in another group, and cannot join.
   */
  private group(watched: string): string {
    let details = variantOf(this.reservations[0].target) + watched + (this.waiter?.details ?? '');
    if (this.nestedIn !== undefined) details += `\n${this.nestedIn}`;
    return groupOf(this.options.owner, details);
  }

  private hasStrayed(): boolean {
    const { reload } = this.options;
    return (
      reload !== undefined && !this.reservations.every(({ target }) => reload.keepsKey(target))
    );
  }

  private end(
    verdictOn: (reservation: Reservation<T>) => Verdict,
    outcome: () => Outcome,
  ): MaybePromise<void> {
    const { reservations: from } = this;
    const { target, lease } = from[0];
    const strayed = this.hasStrayed();
    this.reads?.end();
    const settling = forAll(from, (each) => {
      const verdict = strayed ? undefined : verdictOn(each);
      if (target.cache.dependencies.dependents.isOn) each.beginLife();
      const gathering = each.basis?.reads.gather();
      const settled = gathering
        ? after(gathering, () => this.settle(each, verdict))
        : this.settle(each, verdict);
      return (each.settled = settled ?? null);
    });
    this.options.outer?.addLoad(from);
    return after(settling, () => {
      for (const each of from) each.settled = null;
      this.span?.end(this.result);
      if (lease) target.cache.flights.end(lease, () => (strayed ? RETRY : { ...outcome(), from }));
    });
  }

  /** Only a reload has an old entry to remove. */
  private settle(reservation: Reservation<T>, verdict: Verdict): MaybePromise<unknown> {
    const { reload, outer, inBulk } = this.options;
    const { cache, key } = reservation.target;
    if (verdict === GONE && reload) return reservation.vacate();
    // An inner call has just filled this key, and the other rows depend on that very record.
    reservation.isAbandoned ||= Boolean(
      inBulk && cache.placement && reservation.basis?.restsOnOwnKey(),
    );
    if (verdict === GONE || verdict === undefined || reservation.isAbandoned) {
      return reservation.settle(
        outer?.needsProof ? reservation.placeholder(outer.destinations.life) : undefined,
      );
    }
    const filling = reservation.settle(verdict);
    if (!reload && !this.span) return filling;
    return after(filling, (filled) => {
      if (filled) this.result = 'stored';
      if (filled && reload) cache.replaced(key.id);
    });
  }

  private count(): void {
    if (!this.counted) return;
    const elapsed = this.stopwatch() - this.startedAt;
    for (const { target } of this.reservations) target.cache.monitor.loaded(elapsed);
  }

  private stopwatch(): number {
    const { clock } = this.reservations[0].target.cache;
    return clock === systemClock ? performance.now() : clock.now();
  }
}
