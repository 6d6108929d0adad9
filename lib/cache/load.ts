import { locate } from '../errors.js';
import { digest } from '../keys/hash.js';
import type { EntryId, Key } from '../keys/key.js';
import { systemClock } from '../options/clock.js';
import { Changes } from '../stores/changes.js';
import { ANY_TAG, CLEAR, tagSubject } from '../stores/journal.js';
import { newToken } from '../stores/leases.js';
import { ABSENT } from '../stores/region.js';
import type { Claim, Draft, Lease, Mark } from '../stores/region.js';
import type { Accept, CacheCore, Terms } from './cache-core.js';
import type { Outcome } from './flights.js';
import { all, run, type Steps, wait } from '../stores/steps.js';

/** One place that a load is to fill. */
export interface Target {
  readonly cache: CacheCore;
  readonly key: Key;
  /** The entry's tags, or `undefined` if only the result will tell. */
  readonly tags: readonly string[] | undefined;
}

/** Either the caller must load, or somebody else has. */
export type Turn =
  { readonly kind: 'lead' } | Extract<Outcome, { kind: 'value' | 'error' | 'feed' }>;

/** What to do when another caller is loading the key: wait for it, load as well, or leave it to them. */
export type IfBusy = 'wait' | 'load' | 'skip';

const NOTHING = { kind: 'value', take: () => ABSENT, variant: '' } as const;
const RETRY: Outcome = { kind: 'retry' };

/** The load has shown that the key should have no entry, as opposed to giving no verdict. */
const GONE = Symbol('gone');
type Verdict = Draft | typeof GONE | undefined;

interface Held<T> {
  readonly target: T;
  mark?: Mark;
  lease?: Lease;
}

/** After so many loads elsewhere that stored nothing, a waiter queues within its own process only. */
const MAX_FRUITLESS_WAITS = 3;
const THIS_PROCESS = newToken();

/**
 * One miss, from its leases to its fills. Only the first target, in name order, is ever waited for,
 * and no lease is held meanwhile, so loads cannot deadlock.
 */
export class Load<T extends Target = Target> {
  /** Whether it shows in the statistics. */
  counted = true;
  private readonly held: Held<T>[];
  private force: boolean;
  private overdue?: string;
  private fruitlessWaits = 0;
  private startedAt = 0;

  /**
   * Loads are shared only within one `owner`, so that two methods that nest never wait.
   *
   * `reload` is given when no caller waits. The caller may then change its arguments or move on to
   * another partition, so `reload.keepsKey` is asked before the body runs and again after it.
   */
  constructor(
    targets: readonly T[],
    private readonly owner: string,
    private readonly accept: Accept,
    private readonly ifBusy: IfBusy,
    private readonly reload?: { keepsKey(target: T): boolean },
  ) {
    this.force = ifBusy === 'load';
    this.held = targets
      .map((target) => ({ target }))
      .sort(
        ({ target: a }, { target: b }) =>
          Number(a.cache.name > b.cache.name) - Number(a.cache.name < b.cache.name),
      );
  }

  /** Takes the leases, or waits for whoever has them. */
  *begin(): Steps<Turn> {
    for (;;) {
      const turn = yield* this.attempt();
      if (turn.kind !== 'wait') return turn;
      const answer = yield* wait(turn.answer);
      if (answer !== undefined) return answer;
    }
  }

  /** One round of `begin`. An answer of `undefined` calls for another. */
  *attempt(): Steps<Turn | { kind: 'wait'; answer: Promise<Turn | undefined> }> {
    const [first, ...others] = this.held;
    const group = yield* this.group();
    const claim = yield* this.claim(first, group, this.force);
    if (claim?.kind === 'hit') {
      return { kind: 'value', take: () => claim.entry.value, variant: claim.entry.variant };
    }
    const { flights, region } = first.target.cache;
    if (claim?.kind === 'busy') {
      if (this.ifBusy === 'skip') return NOTHING;
      const outcome = flights.join(region, claim.lease, claim.wait);
      return { kind: 'wait', answer: outcome.then((result) => this.hear(result)) };
    }
    if (first.lease !== undefined) flights.start(first.lease);
    yield* all(others.map((held) => this.claim(held, group, true)));
    if (this.hasStrayed()) {
      yield* this.giveUp(RETRY);
      return NOTHING;
    }
    this.startedAt = this.stopwatch();
    return { kind: 'lead' };
  }

  /** Stores the value in each target that has terms for it, and answers the waiters. */
  *finish(value: unknown, termsOf: (target: T) => Terms | undefined, suffix = ''): Steps<void> {
    const { cache, key } = this.held[0].target;
    this.count();
    yield* this.end(
      ({ target }) => {
        const terms = termsOf(target);
        try {
          return terms && (target.cache.draft(value, terms) ?? GONE);
        } catch (error) {
          target.cache.monitor.error(locate(error, this.owner));
          return GONE;
        }
      },
      () => {
        const take = cache.capture(value);
        return take ? { kind: 'value', take, variant: key.variant + suffix } : { kind: 'alone' };
      },
    );
  }

  /** The load found no such row. Its waiters get `ABSENT`. */
  *finishEmpty(): Steps<void> {
    this.count();
    yield* this.end(
      () => GONE,
      () => NOTHING,
    );
  }

  *fail(error: unknown): Steps<void> {
    this.count();
    yield* this.giveUp({ kind: 'error', error });
  }

  /** Ends with nothing stored. */
  giveUp(outcome: Outcome): Steps<void> {
    return this.end(
      () => undefined,
      () => outcome,
    );
  }

  /** Lets others follow this load's values as they come. */
  feed(follow: () => unknown): void {
    const [{ target, lease }] = this.held;
    if (lease !== undefined && !this.hasStrayed())
      target.cache.flights.offer(lease, { kind: 'feed', follow });
  }

  /**
   * A lease covers the first key only. So the group names the other keys, and the last writes to
   * them and to the tags: a caller that starts after such a write is in another group, and cannot join.
   */
  private *group(): Steps<string> {
    const parts = yield* all(this.held.map((held, index) => this.watch(held, index > 0)));
    if (this.fruitlessWaits >= MAX_FRUITLESS_WAITS) parts.push(THIS_PROCESS);
    const details = parts.join('\n');
    return details === '' ? this.owner : `${this.owner} ${digest(details)}`;
  }

  private *watch(held: Held<T>, withKey: boolean): Steps<string> {
    const { cache, key, tags } = held.target;
    const subjects: EntryId[] = tags?.map(tagSubject) ?? [ANY_TAG];
    if (withKey) subjects.push(key.id, CLEAR);
    if (subjects.length === 0) return key.variant;
    held.mark = yield* cache.mark(subjects);
    return JSON.stringify([key.id, key.variant, held.mark?.version]);
  }

  private *claim(held: Held<T>, group: string, force: boolean): Steps<Claim | undefined> {
    const { cache, key } = held.target;
    const claim = yield* cache.attempt(() =>
      cache.region.claim({
        id: key.id,
        group,
        force,
        overdue: this.overdue,
        accept: (entry) => this.accept(entry, key),
      }),
    );
    if (claim?.kind === 'granted') held.lease = claim.lease;
    return claim;
  }

  private hear(outcome: Outcome): Turn | undefined {
    if (outcome.kind === 'alone') this.force = true;
    else if (outcome.kind !== 'retry') return outcome;
    else if (outcome.overdue === undefined) this.fruitlessWaits++;
    else this.overdue = outcome.overdue;
    return undefined;
  }

  private hasStrayed(): boolean {
    const { reload } = this;
    return reload !== undefined && !this.held.every(({ target }) => reload.keepsKey(target));
  }

  private *end(verdictOn: (held: Held<T>) => Verdict, outcome: () => Outcome): Steps<void> {
    const [{ target, lease }] = this.held;
    const strayed = this.hasStrayed();
    yield* all(this.held.map((held) => this.settle(held, strayed ? undefined : verdictOn(held))));
    if (lease !== undefined) target.cache.flights.end(lease, strayed ? () => RETRY : outcome);
  }

  private *settle(held: Held<T>, verdict: Verdict): Steps<void> {
    const { target, lease, mark } = held;
    if (lease === undefined) return;
    held.lease = undefined;
    const { cache } = target;
    const draft = verdict === GONE ? undefined : verdict;
    const tagged = draft !== undefined && draft.tags.length > 0;
    if (verdict === GONE && this.reload !== undefined) {
      // The entry that it was to replace is still there. A write ends the lease too.
      yield* cache.attempt(() => run(cache.write(new Changes().empty(lease.id))));
    } else if (draft === undefined || (tagged && mark === undefined)) {
      yield* cache.attempt(() => cache.region.release(lease));
    } else {
      yield* cache.attempt(() => run(cache.fill(lease, draft, tagged ? mark : undefined)));
    }
  }

  private count(): void {
    if (!this.counted) return;
    const elapsed = this.stopwatch() - this.startedAt;
    for (const { target } of this.held) target.cache.monitor.loaded(elapsed);
  }

  private stopwatch(): number {
    const { clock } = this.held[0].target.cache;
    return clock === systemClock ? performance.now() : clock.now();
  }
}
