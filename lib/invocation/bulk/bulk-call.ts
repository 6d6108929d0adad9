/*
 * One call of a `@CacheableEach` method. Each id is read through like a `find(id)`, with a load of its
 * own. All that is special here is the loop in `load`: it claims every missing id, runs the body once for
 * those that it got, fills them, and only then waits for the ids that others are loading. Nobody waits
 * while holding a lease, so calls that overlap cannot deadlock.
 */
import { types } from 'node:util';
import { ABSENT } from '../../backends/backend.js';
import { ArgumentGuard } from '../../cache/argument-guard.js';
import { asBulk } from '../../cache/bulk-scope.js';
import { isSingle } from '../../cache/cache-core.js';
import { withSoftTimeout } from '../../cache/freshness/soft-timeout.js';
import type { Load } from '../../cache/load.js';
import { type Loader, ReadThrough, type Reload } from '../../cache/read-through.js';
import type { Miss } from '../../cache/target.js';
import type { Scope } from '../../expression/index.js';
import { CachingError } from '../../util/errors.js';
import { forAll, type MaybePromise, run, type Steps, together, wait } from '../../util/steps.js';
import { scopeWith } from '../context.js';
import type { Plan } from '../plan.js';
import { CacheStatus, type HttpRequest, setCacheStatus } from '../request.js';
import type { KindOfResult } from '../result-kind.js';
import { BulkArguments, type BulkItem, itemsOf, type ItemTarget } from './bulk-item.js';
import { inOrder, type Rows, rowsOf } from './bulk-rows.js';

/** What the calls of one method share. */
export interface BulkMethod {
  readonly plan: Plan;
  readonly result: KindOfResult;
  givesMap: boolean;
}

/** An id that has missed. */
interface MissingItem {
  readonly item: BulkItem;
  /** Its place among the call's distinct ids. */
  readonly place: number;
  readonly misses: readonly Miss<ItemTarget>[];
}

type LedItem = MissingItem & { readonly load: Load<ItemTarget> };

export class BulkCall implements Loader<ItemTarget> {
  readonly isBulk = true;
  readonly label: string;
  readonly owner: string;
  readonly guard: ArgumentGuard;
  /** An error may come of any id, so it is shared only with a call that has passed the same ones. */
  readonly unkeyedArguments: unknown;
  /** One for each place in the list. An id that repeats has the same item. */
  private readonly asked: BulkItem[];
  private readonly items: BulkItem[];
  private readonly keyed: BulkArguments;
  private readonly readThrough: ReadThrough<ItemTarget>;
  /** What the body gave for no id that it was asked for. */
  private readonly unmatched: Rows = new Map();
  private readonly isReload: boolean;
  private missing: readonly MissingItem[] = [];

  /** `plan` is the method's own, or for a refresh, that of one of its caches. */
  constructor(
    private readonly method: BulkMethod,
    private readonly scope: Scope,
    reload?: Reload,
    private readonly plan = method.plan,
  ) {
    const [ids] = scope.args;
    if (!Array.isArray(ids)) {
      const message = `${plan.label}: @CacheableEach needs a list of ids as the first argument.`;
      throw new CachingError('INVALID_KEY', message);
    }
    const items = new Map<string, BulkItem>();
    this.asked = itemsOf(plan, scope, ids).map((item) => {
      const name = `${item.loose} ${typeof item.id} ${item.targets[0].key.variant}`;
      return items.get(name) ?? (items.set(name, item), item);
    });
    this.items = [...items.values()];
    this.isReload = reload !== undefined;
    this.label = plan.label;
    this.owner = plan.owner;
    this.keyed = new BulkArguments(plan, scope, this.items);
    this.guard = new ArgumentGuard(this.keyed);
    this.unkeyedArguments = this.keyed.args;
    const { allowsHits, kind } = method.result;
    this.readThrough = new ReadThrough(this, {
      accept: allowsHits ? isSingle : () => false,
      ifBusy: kind === 'promise' || reload ? 'wait' : 'load',
      outer: reload ? undefined : plan.caches[0].tracking.current(),
      reload,
    });
  }

  private *answer(): Steps<unknown> {
    const { items, readThrough } = this;
    const lookups = yield* wait(readThrough.lookUpAll(items.map(({ targets }) => targets)));
    this.missing = lookups.flatMap(({ hit, misses }, place) => {
      if (hit) items[place].value = hit.value;
      return hit ? [] : { item: items[place], place, misses };
    });
    this.keyed.missing = this.missing.map(({ place }) => place);
    this.tell(this.missing.length > 0 ? 'miss' : 'hit');
    // With no ids, the body still runs once to show what kind of result it gives.
    if (items.length === 0 && !this.method.result.allowsHits) yield* this.runBody([]);
    const stale = yield* wait(
      together(this.missing.map(({ misses }) => readThrough.staleDuringBackoff(misses))),
    );
    for (const [index, entry] of stale.entries())
      if (entry) this.missing[index].item.value = entry.value;
    yield* this.load(this.missing.filter((_, index) => !stale[index]));
    return this.result();
  }

  /** For a caller that has waited for its soft timeout, if every row that is still missing has a stale entry. */
  private *staleIfSlow(): Steps<{ value: unknown } | undefined> {
    const open = this.missing.filter(({ item }) => item.value === ABSENT);
    const entries = yield* this.readThrough.staleIfSlow(open.map(({ misses }) => misses));
    entries?.forEach(({ value }, index) => (open[index].item.value = value));
    return entries && { value: this.result() };
  }

  keepsKey({ item, cache, key }: ItemTarget): boolean {
    return item.scope.keepsKey(this.plan.lookups[0], cache, key);
  }

  async rerun({ item }: ItemTarget, cached: unknown): Promise<unknown> {
    const { plan, scope } = this;
    const rows = rowsOf(
      await plan.body.call(scope.target, [item.id], ...scope.args.slice(1)),
      plan,
    );
    // An entry that holds null or undefined stands for no row.
    return rows.get(item.loose)?.value ?? (cached === undefined ? undefined : null);
  }

  async reload(targets: readonly ItemTarget[], reload: Reload): Promise<void> {
    const [step] = this.plan.lookups;
    const caches = step.caches.filter(({ name }) => name === targets[0].cache.name);
    const args = this.scope.args.with(
      0,
      targets.map(({ item }) => item.id),
    );
    const plan = { ...this.plan, lookups: [{ ...step, caches }] };
    await new BulkCall(this.method, scopeWith(this.scope, { args }), reload, plan).start();
  }

  servedStale(): void {
    this.tell('stale');
  }

  /** Begins the call, and gives its result. */
  start(): unknown {
    const answering = run(this.answer());
    if (!(answering instanceof Promise)) return answering;
    this.guard.save();
    return withSoftTimeout(this.plan.caches, answering, () => this.staleIfSlow());
  }

  private *load(missing: readonly MissingItem[]): Steps<void> {
    const { readThrough } = this;
    let open = missing.map((each) => ({ ...each, flight: readThrough.singleFlight(each.misses) }));
    while (open.length > 0) {
      const readSet = readThrough.newReadSet(open.flatMap(({ misses }) => misses));
      const turns = yield* wait(together(open.map(({ flight }) => flight.attempt(readSet))));
      const led = turns.flatMap((turn, index) =>
        turn.kind === 'lead' ? { ...open[index], load: turn.load } : [],
      );
      if (led.length > 0) yield* this.lead(led);

      const again: typeof open = [];
      for (const [index, turn] of turns.entries()) {
        const outcome = turn.kind === 'wait' ? yield* wait(turn.answer) : turn;
        if (outcome === undefined) again.push(open[index]);
        else if (outcome.kind === 'value') open[index].item.value = outcome.take();
        else if (outcome.kind === 'error') yield* this.recover([open[index]], outcome.error, false);
      }
      open = again;
    }
  }

  private *lead(led: readonly LedItem[]): Steps<void> {
    let rows: Rows;
    try {
      rows = yield* this.runBody(led);
    } catch (error) {
      yield* wait(forAll(led, ({ load }) => load.fail(error)));
      return yield* this.recover(led, error, true);
    }
    const asked = new Set(led.map(({ item }) => item.loose));
    const unmatched = [...rows].filter(([text]) => !asked.has(text));
    for (const [text, row] of unmatched) this.unmatched.set(text, row);
    if (unmatched.length > 0) {
      const message = `${this.label} gave a row for no id that it was asked for, which is passed on and not stored. Pass each id as its row spells it, such as a UUID in lower case.`;
      led[0].item.targets[0].cache.monitor.error(new CachingError('INVALID_KEY', message));
    }
    const errors: unknown[] = [];
    yield* wait(forAll(led, (each) => this.store(each, rows, unmatched.length > 0, errors)));
    if (errors.length > 0) throw errors[0];
  }

  private store(
    { item, load }: LedItem,
    rows: Rows,
    hasUnmatched: boolean,
    errors: unknown[],
  ): MaybePromise<void> {
    const row = rows.get(item.loose);
    if (row === undefined) {
      // A database may take two spellings of an id for one, and then give the row under the other.
      const mayBeThere = hasUnmatched || (typeof item.id === 'string' && rows.size > 0);
      return load.finishEmpty(!mayBeThere);
    }
    item.value = row.value;
    const scope = item.scope.withResult(row.value);
    return load.finish(row.value, (target) => {
      try {
        return scope.entrySettings(this.plan.lookups[0], target.cache, target.key.variant, target);
      } catch (error) {
        errors.push(error);
        return undefined;
      }
    });
  }

  private *recover(failed: readonly MissingItem[], error: unknown, hasLed: boolean): Steps<void> {
    const entries = yield* this.readThrough.recover(
      failed.map(({ misses }) => misses),
      error,
      hasLed,
    );
    entries.forEach(({ value }, index) => (failed[index].item.value = value));
  }

  /** The body runs once for all these ids, as part of the first one's load. */
  private *runBody(led: readonly LedItem[]): Steps<Rows> {
    const { plan, method, scope, guard } = this;
    // Of the spellings of one id, the body gets the first.
    const first = new Map<string, number>();
    for (const { item, place } of led) if (!first.has(item.loose)) first.set(item.loose, place);
    const given = yield* asBulk(
      plan.caches.map(({ name }) => name),
      function* (enter): Steps<unknown> {
        const within = <T>(work: () => T): T =>
          led.length > 0 ? led[0].load.run(() => enter(work)) : enter(work);
        const rows = guard.run(([ids, ...rest]) => {
          const wanted = Array.from(first.values(), (place) => (ids as unknown[])[place]);
          return within(() => plan.body.call(scope.target, wanted, ...rest));
        });
        const kind = method.result.learn(rows);
        const objection = method.result.objection(kind);
        if (objection) throw objection as Error;
        return kind === 'promise' ? yield within(() => Promise.resolve(rows)) : rows;
      },
    );
    if (types.isMap(given)) method.givesMap = true;
    return rowsOf(given, plan);
  }

  private result(): unknown {
    const rows = inOrder(this.asked, this.unmatched);
    return this.method.givesMap
      ? new Map(rows.map(({ id, value }) => [id, value]))
      : rows.map(({ value }) => value);
  }

  private tell(status: keyof typeof CacheStatus): void {
    if (!this.isReload)
      setCacheStatus(this.scope.request as HttpRequest | undefined, CacheStatus[status]);
  }
}
