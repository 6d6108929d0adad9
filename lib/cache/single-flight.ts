/*
 * Single flight (G3): of the callers that miss a key together, one leads a load and the others wait for it.
 * A caller claims the key. If the lease is granted, it leads. If another load of its group has the lease,
 * it waits (waiter.ts), and then takes that load's result or claims again.
 *
 * A load may fill several caches. Only the first, in name order, is ever waited for, and no lease is held
 * meanwhile, so loads cannot deadlock.
 */
import type { Checkpoint, Claim } from '../backends/backend.js';
import type { Entry } from '../backends/entry.js';
import { logKeysOfTags } from '../backends/write-log.js';
import { ANY_TAG, CLEAR } from '../format/log-keys.js';
import { digest } from '../keys/hash.js';
import type { ReadSet } from '../tracking/read-set.js';
import { NONE } from '../util/none.js';
import { after, type MaybePromise, run, type Steps, together, wait } from '../util/steps.js';
import { type BulkScope, currentBulk } from './bulk-scope.js';
import { nextMoment, NO_ROW, outcomeOf, RETRY, type SharedOutcome } from './flights.js';
import type { Hold } from './load-result.js';
import { Load, type LoadTerms } from './load.js';
import { type CacheTarget, type Miss, variantOf } from './target.js';
import { Waiter } from './waiter.js';

/** What to do when another caller is loading the key: wait for it, load as well, or leave it to them. */
export type IfBusy = 'wait' | 'load' | 'skip';

export interface FlightTerms<T> extends LoadTerms {
  readonly ifBusy: IfBusy;
  /** Whether an entry that has come since the lookup makes the load needless. */
  readonly accept: (entry: Entry, target: T) => boolean;
}

/** Either the caller must run the method, or somebody else has. */
export type Turn<T extends CacheTarget> =
  { readonly kind: 'lead'; readonly load: Load<T> } | SharedOutcome;

/** An `answer` of `undefined` calls for another attempt. */
interface Waiting {
  readonly kind: 'wait';
  readonly answer: Promise<SharedOutcome | undefined>;
}

/** What is known of a target whose lease nobody waits for. */
interface Watch {
  /** Text that changes with each write to the target's key and known tags. */
  readonly state: string;
  readonly arrival: Checkpoint | undefined;
}

const byCacheName = ({ target: a }: Miss, { target: b }: Miss): number =>
  Number(a.cache.name > b.cache.name) - Number(a.cache.name < b.cache.name);

const groupOf = (owner: string, details: string): string =>
  details === '' ? owner : `${owner} ${digest(details)}`;

/** The group in which a load of this target alone first claims, where that can be told beforehand. */
export function firstGroupOf(owner: string, target: CacheTarget): string | undefined {
  return target.cache.isView || currentBulk() ? undefined : groupOf(owner, variantOf(target));
}

/** One caller's way from a miss to a load of its own or to another's result. */
export class SingleFlight<T extends CacheTarget> {
  private readonly misses: readonly Miss<T>[];
  private readonly arrivedAt = nextMoment();
  /** The bulk call whose method has made this call, if the two could wait for each other. */
  private readonly bulk?: BulkScope;
  /** Set once the caller has had to wait. */
  private waiter?: Waiter;

  constructor(
    misses: readonly Miss<T>[],
    private readonly terms: FlightTerms<T>,
  ) {
    this.misses = misses.length > 1 ? misses.toSorted(byCacheName) : misses;
    const bulk = currentBulk();
    if (
      bulk &&
      (terms.isBulk || misses.some(({ target }) => bulk.caches.includes(target.cache.name)))
    )
      this.bulk = bulk;
  }

  /** Claims and waits until it is the caller's turn. Each attempt has a new read set, which begins before its claim. */
  run(newReadSet: () => ReadSet | undefined): MaybePromise<Turn<T>> {
    return after(this.attempt(newReadSet()), (turn) =>
      turn.kind === 'wait' ? turn.answer.then((answer) => answer ?? this.run(newReadSet)) : turn,
    );
  }

  /** Claims once. */
  attempt(readSet: ReadSet | undefined): MaybePromise<Turn<T> | Waiting> {
    const { misses } = this;
    if (this.waiter?.sharesWith === 'nobody')
      return this.lead(
        misses.map(({ target }) => ({ target })),
        readSet,
      );
    if (misses.length === 1) return this.claimFirst(NONE, readSet);
    const watching = together(misses.slice(1).map(({ target }) => run(watch(target))));
    return after(watching, (watches) => this.claimFirst(watches, readSet));
  }

  private claimFirst(
    watches: readonly Watch[],
    readSet: ReadSet | undefined,
  ): MaybePromise<Turn<T> | Waiting> {
    const { misses, terms } = this;
    const { target } = misses[0];
    const group = this.group(watches);
    return after(
      this.claim(misses[0], group, terms.ifBusy === 'load'),
      (claim): MaybePromise<Turn<T> | Waiting> => {
        if (claim?.kind === 'hit') {
          terms.outer?.addEntry(target.cache, target.key.id, claim.entry, target.owner);
          return outcomeOf(claim.entry);
        }
        if (claim?.kind === 'busy') {
          if (terms.ifBusy === 'skip') return NO_ROW;
          this.waiter ??= new Waiter(target, this.arrivedAt, terms);
          const arrivals = [claim.arrival, ...watches.map(({ arrival }) => arrival)];
          return { kind: 'wait', answer: this.waiter.join(claim, arrivals) };
        }
        const first = holdOf(target, claim);
        if (first.lease !== undefined) target.cache.flights.start(first.lease);
        if (watches.length === 0) return this.lead([first], readSet);
        const others = watches.map(({ arrival }, index) => {
          const miss = misses[index + 1];
          return after(this.claim(miss, group, true), (other) =>
            holdOf(miss.target, other, arrival),
          );
        });
        return after(together(others), (holds) => this.lead([first, ...holds], readSet));
      },
    );
  }

  /** Gives no claim if the store fails. The load then runs without a lease, and stores nothing. */
  private claim(
    { target, lookup }: Miss<T>,
    group: string,
    force: boolean,
  ): MaybePromise<Claim | undefined> {
    const { terms, waiter } = this;
    const { cache, key, tags, owner } = target;
    return cache.claim({
      id: key.id,
      group,
      force,
      overdue: waiter?.overdue,
      caller: { tags, owner, skipsNear: terms.outer !== undefined },
      // After a wait, what the lookup saw is old.
      lookup: waiter ? undefined : lookup,
      accept: (entry) => terms.accept(entry, target) && cache.mayUse(entry),
    });
  }

  private lead(holds: readonly Hold<T>[], readSet: ReadSet | undefined): MaybePromise<Turn<T>> {
    const { terms } = this;
    return after(readSet?.ready, (): MaybePromise<Turn<T>> => {
      const load = new Load(holds, terms, readSet);
      const isPointless = terms.isReload && terms.hasKeyChanged();
      return isPointless ? after(load.giveUp(RETRY), () => NO_ROW) : { kind: 'lead', load };
    });
  }

  /**
   * A lease covers the first key only. So the group names the other keys, and the last writes to them
   * and to their tags: a caller that starts after such a write is in another group, and cannot join.
   */
  private group(watches: readonly Watch[]): string {
    const { target } = this.misses[0];
    let details = variantOf(target);
    for (const { state } of watches) details += `\n${state}`;
    if (this.waiter?.sharesWith === 'this process') details += `\n${target.cache.flights.id}`;
    if (this.bulk !== undefined) details += `\n${this.bulk.id}`;
    return groupOf(this.terms.owner, details);
  }
}

function holdOf<T extends CacheTarget>(
  target: T,
  claim: Claim | undefined,
  arrival?: Checkpoint,
): Hold<T> {
  const granted = claim?.kind === 'granted' ? claim : undefined;
  return { target, lease: granted?.lease, arrival: arrival ?? granted?.arrival };
}

function* watch(target: CacheTarget): Steps<Watch> {
  const { cache, key, tags } = target;
  const [written, arrival] = yield* wait(
    together([
      cache.checkpoint([key.id, CLEAR, ...logKeysOfTags(tags ?? [])]),
      tags ? undefined : cache.checkpoint([ANY_TAG]),
    ]),
  );
  return { state: JSON.stringify([key.id, variantOf(target), written?.fingerprint]), arrival };
}
