/*
 * The life of a load, from its leases to its fills. `SingleFlight` makes one for the caller that leads.
 *
 *   running    It holds its leases, and its method is at work. Waiters may join.
 *   postponed  The method has given a lazy result, which its caller has not started. Nobody waits for it.
 *              It runs again on `resume`, and is given up after `loadWait`.
 *   storing    The method has ended by `finish`, `finishEmpty`, `fail` or `giveUp`. Each lease is being
 *              filled or released (load-result.ts).
 *   ended      The store has answered, and the waiters have their outcome.
 *
 * A load ends once: whichever of the four comes first decides. If its key has changed by then
 * (argument-guard.ts), it is given up, whichever it was.
 */
import { LEASE_TTL } from '../backends/leases.js';
import { type Clock, systemClock } from '../options/clock.js';
import type { Footprint, ReadSet } from '../tracking/read-set.js';
import { isClientError } from '../util/errors.js';
import { NONE } from '../util/none.js';
import { after, type MaybePromise, type Steps, together, wait } from '../util/steps.js';
import type { CacheCore } from './cache-core.js';
import type { EndedLoad } from './diagnosis/method-diagnosis.js';
import {
  ALONE,
  type Arrival,
  nextMoment,
  NO_ROW,
  type Outcome,
  RETRY,
  type SharedLoad,
} from './flights.js';
import {
  ABANDONED,
  FAILED,
  type Hold,
  LoadResult,
  NO_ENTRY,
  type StoredResult,
  type StoreTerms,
  UNDECIDED,
  type Verdict,
  verdictOnValue,
} from './load-result.js';
import { capture, type EntrySettings } from './pending-entries.js';
import type { CacheTarget } from './target.js';
import type { LoadSpan, SpanOutcome } from './tracer.js';

export interface LoadTerms extends StoreTerms {
  /** `Class.method`. */
  readonly label: string;
  readonly owner: string;
  /** What the caller passed, if the key does not stand for all of it. */
  readonly args: unknown;
  readonly hasKeyChanged: () => boolean;
  /** There is none for a load that runs no method. */
  readonly keys?: EndedLoad['keys'];
}

type LoadState =
  | { readonly name: 'running' }
  | { readonly name: 'postponed'; readonly timer: NodeJS.Timeout }
  | { readonly name: 'storing'; readonly stored: Promise<readonly StoredResult[]> }
  | { readonly name: 'ended'; readonly stored: readonly StoredResult[] };

const RUNNING: LoadState = { name: 'running' };

export class Load<T extends CacheTarget = CacheTarget> implements SharedLoad {
  private state = RUNNING;
  private finalResults?: readonly LoadResult[];
  private readonly startedAt = nextMoment();
  /** Set when the method first runs. Of the loads of a bulk call, only one runs it, and so only one is counted. */
  private meter?: { readonly since: number; readonly span: LoadSpan | undefined };
  private hasKeyChanged = false;
  private finalCheck?: MaybePromise<boolean>;

  constructor(
    private readonly holds: readonly Hold<T>[],
    private readonly terms: LoadTerms,
    /** What the method reads, if its entries can have dependencies. */
    readonly readSet: ReadSet | undefined,
  ) {
    if (readSet === undefined) return;
    const [{ target, lease }] = holds;
    if (lease !== undefined) target.cache.flights.start(lease, this);
    readSet.whenUnshareable(() => this.offer(ALONE));
    for (const { target } of holds) readSet.expect(target.names ?? []);
  }

  get holder(): string | undefined {
    return this.holds[0].lease?.holder;
  }

  get caches(): CacheCore[] {
    return this.holds.map(({ target }) => target.cache);
  }

  get isRunning(): boolean {
    return this.state.name === 'running' || this.state.name === 'postponed';
  }

  /** What is known of each entry: at first what was declared, and in the end what the result has told. */
  private get results(): readonly LoadResult[] {
    return (
      this.finalResults ?? this.holds.map((hold) => new LoadResult(hold, this.readSet, UNDECIDED))
    );
  }

  /** Runs code that is the method's: its body, or the start of a lazy result or of an Observable. */
  run<R>(work: () => R): R {
    const { label, isBulk } = this.terms;
    const { cache, key } = this.holds[0].target;
    const { span } = (this.meter ??= {
      since: stopwatch(cache.clock),
      span: cache.monitor.loading(label, isBulk ? undefined : key.id),
    });
    return cache.tracking.run(this.readSet, label, span ? () => span.run(work) : work);
  }

  /** Lets others follow this load's values as they come. */
  feed(follow: () => unknown): void {
    const { outer, args, hasKeyChanged } = this.terms;
    outer?.addLoad(this);
    if (!hasKeyChanged()) this.offer({ kind: 'feed', follow, args });
  }

  postpone(): void {
    if (this.state.name !== 'running') return;
    this.offer({ kind: 'retry', overdue: this.holder });
    const patience = Math.min(this.holds[0].target.cache.settings.loadWait, LEASE_TTL);
    this.state = {
      name: 'postponed',
      timer: setTimeout(() => void this.giveUp(RETRY), patience).unref(),
    };
  }

  resume(): void {
    if (this.state.name !== 'postponed') return;
    clearTimeout(this.state.timer);
    this.state = RUNNING;
  }

  /** Stores the value in each target that has settings for it. `suffix` is what those add to the variant. */
  finish(
    value: unknown,
    settingsOf: (target: T) => EntrySettings | undefined,
    suffix = '',
  ): MaybePromise<void> {
    const { cache, key } = this.holds[0].target;
    if (this.isRunning)
      for (const { target } of this.holds)
        target.cache.monitor.diagnosis.of(this.terms.label).reloads.add(target.key.id, value);
    return this.conclude(
      (target) =>
        verdictOnValue(target.cache, target.key.id, value, settingsOf(target), this.terms.owner),
      () => {
        const take = capture(cache, value, key.id);
        return take ? { kind: 'value', take, variant: key.variant + suffix } : ALONE;
      },
    );
  }

  /** The method has no row for this key. If that is not sure, each waiter loads for itself. */
  finishEmpty(isSure: boolean): MaybePromise<void> {
    return this.conclude(
      () => NO_ENTRY,
      () => (isSure ? NO_ROW : ALONE),
    );
  }

  /** An error such as "not found" is an answer, and so ends the entry that a reload was to replace. */
  fail(error: unknown): MaybePromise<void> {
    const verdict = isClientError(error) ? NO_ENTRY : FAILED;
    return this.conclude(
      () => verdict,
      () => ({ kind: 'error', error, args: this.terms.args }),
      { error },
    );
  }

  /** Ends with nothing stored, and nothing that an outer entry could rely on. */
  giveUp(outcome: Outcome): MaybePromise<void> {
    // A put or another id's load may share the read set, and would lack what the method reads from here on.
    this.readSet?.markUncacheable();
    return this.end(
      () => ABANDONED,
      () => outcome,
    );
  }

  isOutdated(): boolean {
    return this.results[0].readSet?.isOutdated() === true;
  }

  isSuspended(): boolean {
    const list = this.results[0].readSet?.list() ?? NONE;
    return this.holds[0].target.cache.tracking.suspensions.isUncommitted(list);
  }

  mayRefuse(arrivedAt: number): boolean {
    const { readSet } = this;
    return (
      readSet !== undefined && (arrivedAt > this.startedAt || readSet.circumstances.isInTransaction)
    );
  }

  *mayShare({ at, checkpoints }: Arrival): Steps<'yes' | 'no' | 'never'> {
    const { results } = this;
    for (const [index, result] of results.entries()) {
      if (!(yield* result.hasTagsUnchangedAt(checkpoints[index]))) return 'no';
      if (yield* result.isPrivate()) return 'never';
    }
    if (!this.mayRefuse(at)) return 'yes';
    const check = (): MaybePromise<boolean> =>
      after(together(results.map((result) => result.isValid())), (each) => !each.includes(false));
    // Nobody joins a load that has ended, so one check then serves all its waiters.
    return (yield* wait(this.state.name === 'ended' ? (this.finalCheck ??= check()) : check()))
      ? 'yes'
      : 'no';
  }

  footprints(): MaybePromise<readonly Footprint[]> {
    const { state, results } = this;
    if (!('stored' in state)) return [{ kind: 'uncacheable' }];
    return after(state.stored, (stored) =>
      results.map((result, index) => result.footprint(stored[index])),
    );
  }

  private offer(outcome: Outcome): void {
    const [{ target, lease }] = this.holds;
    if (lease !== undefined && this.isRunning) target.cache.flights.offer(lease, this, outcome);
  }

  private conclude(
    verdictOn: (target: T) => Verdict,
    outcome: () => Outcome,
    failure?: SpanOutcome,
  ): MaybePromise<void> {
    if (this.isRunning && this.meter !== undefined) {
      const elapsed = stopwatch(this.holds[0].target.cache.clock) - this.meter.since;
      for (const { target } of this.holds) target.cache.monitor.loaded(elapsed);
    }
    this.hasKeyChanged = this.terms.hasKeyChanged();
    return this.hasKeyChanged ? this.giveUp(RETRY) : this.end(verdictOn, outcome, failure);
  }

  private end(
    verdictOn: (target: T) => Verdict,
    outcome: () => Outcome,
    failure?: SpanOutcome,
  ): MaybePromise<void> {
    if (!this.isRunning) return;
    const { holds, terms, readSet } = this;
    this.resume();
    readSet?.end();
    this.finalResults = holds.map((hold) => new LoadResult(hold, readSet, verdictOn(hold.target)));
    const storing = together(this.finalResults.map((result) => result.store(terms)));
    this.state =
      storing instanceof Promise
        ? { name: 'storing', stored: storing }
        : { name: 'ended', stored: storing };
    terms.outer?.addLoad(this);
    return after(storing, (stored) => {
      this.state = { name: 'ended', stored };
      this.diagnose(stored);
      this.meter?.span?.end(
        failure ?? (stored.some((each) => each.kind === 'value') ? 'stored' : 'not stored'),
      );
      const { target, lease } = holds[0];
      if (lease !== undefined) target.cache.flights.end(lease, this, outcome);
    });
  }

  private diagnose(stored: readonly StoredResult[]): void {
    const { label, keys, isReload } = this.terms;
    if (keys === undefined) return;
    this.holds.forEach(({ target: { cache, key } }, index) => {
      const overlap =
        stored[index].kind === 'nothing'
          ? this.results[index].readSet?.overlappingWrite()
          : undefined;
      cache.monitor.diagnosis.loaded(
        label,
        { id: key.id, hasKeyChanged: this.hasKeyChanged, keys: this.meter && keys },
        overlap,
        isReload,
      );
    });
  }
}

const stopwatch = (clock: Clock): number =>
  clock === systemClock ? performance.now() : clock.now();
