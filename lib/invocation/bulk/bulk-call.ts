/*
 * One call of a `@CacheableEach` method. Each id has a load of its own, so leases, tags and
 * transactions work as for `find(id)`. A round claims every missing id, runs the body once for those
 * it got, fills them, and only then waits for the ids that others are loading. Nobody waits while
 * holding a lease, so overlapping batches cannot deadlock.
 */
import { types } from 'node:util';
import { ABSENT } from '../../backends/backend.js';
import { copyArguments, restoreArguments } from '../../cache/arguments.js';
import { type Accept, isSingle } from '../../cache/cache-core.js';
import { noteAbsence } from '../../cache/dependencies/inner-reads.js';
import { readSetFor } from '../../cache/dependencies/places.js';
import type { ReadSet } from '../../cache/dependencies/read-set.js';
import { Load, type Role } from '../../cache/load.js';
import { onlyOf } from '../../cache/monitor.js';
import { asBulk } from '../../cache/nesting.js';
import type { CacheTarget } from '../../cache/reservation.js';
import { findForSlow, findResting, findStale, type StandIn } from '../../cache/stale.js';
import type { Rerun } from '../../cache/verifier.js';
import type { Scope } from '../../expression/index.js';
import { CachingError } from '../../util/errors.js';
import {
  all,
  forAll,
  type MaybePromise,
  run,
  type Steps,
  together,
  wait,
} from '../../util/steps.js';
import { currentPartitions } from '../call-scope.js';
import { scopeWith } from '../context.js';
import type { Plan } from '../plan.js';
import { CacheStatus, type HttpRequest, setCacheStatus } from '../request.js';
import { rerun } from '../rerun.js';
import type { KindOfResult } from '../result-kind.js';
import type { Reload } from '../runner.js';
import { BulkItem } from './bulk-item.js';
import { inOrder, type Rows, rowsOf } from './bulk-rows.js';

type Loading = BulkItem & { load: Load };

export interface BulkMethod {
  readonly plan: Plan;
  readonly result: KindOfResult;
  givesMap: boolean;
}

const keysOf = (items: readonly BulkItem[]): string =>
  JSON.stringify(items.map(({ targets }) => targets.map(({ key }) => [key.id, key.variant])));

export class BulkCall {
  private readonly plan: Plan;
  /** One for each place in the list. An id that repeats has the same item. */
  private readonly asked: BulkItem[];
  private readonly items: BulkItem[];
  /** What the body gave for no id that it was asked for. */
  private readonly unmatched: Rows = new Map();
  /** The arguments after the ids, once the caller has resumed. */
  private copies?: unknown[];
  /** The items that it has to load. */
  private open: readonly BulkItem[] = [];
  /** The tracked load that has made this call. */
  private readonly outer: ReadSet | undefined;

  constructor(
    private readonly method: BulkMethod,
    private readonly scope: Scope,
    private readonly reload?: Reload,
  ) {
    this.plan = method.plan;
    this.outer = reload ? undefined : this.plan.caches[0].dependencies.current();
    const [ids] = scope.args;
    if (!Array.isArray(ids)) {
      throw new CachingError(
        'INVALID_KEY',
        `${this.plan.label}: @CacheableEach needs a list of ids as the first argument.`,
      );
    }
    const items = new Map<string, BulkItem>();
    this.asked = this.itemsOf(ids, scope).map((item) => {
      const name = `${item.loose} ${typeof item.id} ${item.targets[0].key.variant}`;
      return items.get(name) ?? (items.set(name, item), item);
    });
    this.items = [...items.values()];
  }

  /** Call it before the caller resumes. */
  returning(): void {
    this.copies = copyArguments(this.scope.args.slice(1));
  }

  *answer(): Steps<unknown> {
    const { items, method } = this;
    const { allowsHits } = method.result;
    const due: BulkItem[] = [];
    const hits = yield* all(
      items.map((item) => this.lookUp(item, allowsHits ? isSingle : () => false, due)),
    );
    const missing = items.filter((_, index) => !hits[index]);
    setCacheStatus(
      this.scope.request as HttpRequest | undefined,
      missing.length > 0 ? CacheStatus.miss : CacheStatus.hit,
    );
    if (due.length > 0) this.refresh(due);
    if (items.length === 0 && !allowsHits) yield* this.runBody([], this.scope.args.slice(1));
    const resting = yield* wait(
      together(missing.map(({ targets }) => findResting(targets, isSingle, this.outer))),
    );
    this.open = missing.filter((item, index) => !this.takeStale(item, resting[index]));
    yield* this.load(this.open);
    return this.result();
  }

  /** For a caller who has waited long enough, if every row that is still missing has an expired entry. */
  *standInForSlow(): Steps<{ value: unknown } | undefined> {
    const items = this.open.filter(({ value }) => value === ABSENT);
    const found = yield* all(
      items.map(({ targets }) => findForSlow(targets, isSingle, this.outer)),
    );
    if (items.length === 0 || found.includes(undefined)) return undefined;
    items.forEach((item, index) => this.takeStale(item, found[index]));
    return { value: this.result() };
  }

  private takeStale(item: BulkItem, standIn: StandIn | undefined): boolean {
    if (standIn === undefined) return false;
    item.value = standIn[0].value;
    setCacheStatus(this.scope.request as HttpRequest | undefined, CacheStatus.stale);
    return true;
  }

  private result(): unknown {
    const rows = inOrder(this.asked, this.unmatched);
    return this.method.givesMap
      ? new Map(rows.map(({ id, value }) => [id, value]))
      : rows.map(({ value }) => value);
  }

  *load(items: readonly BulkItem[] = this.items): Steps<void> {
    const { method, plan, reload } = this;
    const { result } = method;
    const youngerThan = reload?.youngerThan ?? (result.allowsHits ? Infinity : -Infinity);
    const options = {
      owner: plan.owner,
      accept: ((entry, key) => isSingle(entry, key) && entry.age < youngerThan) as Accept,
      ifBusy: reload?.ifBusy ?? (result.kind === 'promise' ? 'wait' : 'load'),
      args: plan.lookups[0].defaultKey ? undefined : this.scope.args.slice(1),
      inBulk: true,
      outer: this.outer,
    };
    let open = items.map((item): Loading =>
      Object.assign(item, { load: new Load(item.targets, { ...options, reload: reload && item }) }),
    );

    while (open.length > 0) {
      const reads = readSetFor(
        plan.label,
        open.flatMap(({ targets }) => targets),
      );
      const attempts = yield* wait(together(open.map(({ load }) => load.attempt(reads))));
      const leading = open.filter((_, index) => attempts[index].kind === 'lead');
      if (leading.length > 0) yield* this.lead(leading);

      const next: Loading[] = [];
      for (const [index, attempt] of attempts.entries()) {
        const role: Role | undefined =
          attempt.kind === 'wait' ? yield* wait(attempt.answer) : attempt;
        if (role === undefined) next.push(open[index]);
        else if (role.kind === 'value') open[index].value = role.take();
        else if (role.kind === 'error') yield* this.standIn([open[index]], role.error);
      }
      open = next;
    }
  }

  private itemsOf(ids: readonly unknown[], scope: Scope): BulkItem[] {
    const partitions = currentPartitions(this.plan);
    return Array.from(
      ids,
      (id) => new BulkItem(id, this.plan, scope, partitions, this.outer !== undefined),
    );
  }

  private *lookUp(item: BulkItem, accept: Accept, due: BulkItem[]): Steps<boolean> {
    for (const target of item.targets) {
      const { cache, key } = target;
      const entry = yield* wait(cache.read(key, 'use', accept, target));
      if (entry === undefined) continue;
      item.value = entry.value;
      cache.verifier?.consider(target, isSingle, this.rerun(item, target));
      if (this.outer !== undefined) {
        this.outer.addEntry(cache, key.id, entry, target.owner);
        for (const miss of item.targets.slice(0, item.targets.indexOf(target)))
          yield* noteAbsence(this.outer, miss, accept);
      }
      if (cache.refresher.isDue(entry)) due.push(item);
      return true;
    }
    return false;
  }

  private rerun(item: BulkItem, target: CacheTarget): Rerun {
    const { target: self, args } = this.scope;
    return rerun(
      item.scope,
      () => item.keepsKey(target),
      async (body) => {
        const rows = rowsOf(await body.call(self, [item.id], ...args.slice(1)), this.plan);
        // No row is what a null stands for.
        return rows.get(item.loose)?.value ?? (item.found ? null : item.value);
      },
    );
  }

  private refresh(due: BulkItem[]): void {
    for (const [index, cache] of this.plan.lookups[0].caches.entries()) {
      const youngerThan = cache.settings.refreshAfter;
      if (youngerThan === Infinity) continue;
      const idOf = (item: BulkItem): string | number => item.targets[index].key.id;
      cache.refresher.request(due.map(idOf), async (ready) => {
        // Made anew, outside the caller's transaction. The caller may have changed its arguments since.
        const args = this.scope.args.with(
          0,
          due.map(({ id }) => id),
        );
        const call = new BulkCall(this.method, scopeWith(this.scope, { args }), {
          youngerThan,
          ifBusy: 'skip',
        });
        const items = call.items.filter((item) => ready.has(idOf(item)));
        for (const item of items) item.targets.splice(0, Infinity, item.targets[index]);
        await run(call.load(items));
      });
    }
  }

  private *lead(items: Loading[]): Steps<void> {
    // The body ran once, so it counts once.
    for (const { load } of items.slice(1)) load.counted = false;
    const { monitor } = items[0].targets[0].cache;
    const rest = this.restAsCalled(items);
    if (rest === undefined)
      yield* wait(forAll(items, ({ load }) => load.giveUp({ kind: 'retry' })));
    let rows: Rows;
    try {
      const ids = new Map(items.toReversed().map(({ loose, id }) => [loose, id]));
      const unique = [...new Set(items.map(({ loose }) => ids.get(loose)))];
      rows = yield* this.runBody(unique, rest ?? this.scope.args.slice(1), items[0].load);
    } catch (error) {
      yield* wait(forAll(items, ({ load }) => load.fail(error)));
      yield* this.standIn(items, error);
      monitor.error(error, onlyOf(items.map(({ targets }) => targets[0].key.id)));
      return;
    }

    const asked = new Set(items.map(({ loose }) => loose));
    const unmatched = [...rows].filter(([text]) => !asked.has(text));
    for (const [text, row] of unmatched) this.unmatched.set(text, row);
    if (unmatched.length > 0) {
      const message = `${this.plan.label} gave a row for no id that it was asked for, which is passed on and not stored. Pass each id as its row spells it, such as a UUID in lower case.`;
      monitor.error(new CachingError('INVALID_KEY', message));
    }
    const errors: unknown[] = [];
    yield* wait(forAll(items, (item) => this.store(item, rows, unmatched.length > 0, errors)));
    if (errors.length > 0) throw errors[0];
  }

  /** The arguments after the ids with which a body that starts late gives what the keys promise. */
  private restAsCalled(items: readonly BulkItem[]): readonly unknown[] | undefined {
    const rest = this.scope.args.slice(1);
    if (this.copies === undefined) return rest;
    const ids = items.map(({ id }) => id);
    return restoreArguments(rest, this.copies, keysOf(items), (args) => {
      try {
        return keysOf(this.itemsOf(ids, scopeWith(this.scope, { args: [ids, ...args] })));
      } catch {
        return undefined;
      }
    });
  }

  private store(
    item: Loading,
    rows: Rows,
    hasUnmatched: boolean,
    errors: unknown[],
  ): MaybePromise<void> {
    const row = rows.get(item.loose);
    if (row === undefined) {
      // A database may take two spellings of an id for one, and then give the row under the other.
      const mayBeThere = hasUnmatched || (typeof item.id === 'string' && rows.size > 0);
      return item.load.finishEmpty(!mayBeThere);
    }
    item.value = row.value;
    const scope = item.scope.withResult(row.value);
    return item.load.finish(row.value, (target) => {
      try {
        return scope.entrySettings(this.plan.lookups[0], target.cache, target.key.variant, target);
      } catch (error) {
        errors.push(error);
        return undefined;
      }
    });
  }

  /** Gives every item an expired entry, or throws: a list with rows missing would pass for the truth. */
  private *standIn(items: BulkItem[], error: unknown): Steps<void> {
    if (this.reload !== undefined) throw error;
    const found = yield* all(
      items.map(({ targets }) => findStale(targets, error, isSingle, this.outer)),
    );
    for (const [index, stale] of found.entries()) {
      if (!this.takeStale(items[index], stale)) throw error;
    }
  }

  private *runBody(ids: unknown[], rest: readonly unknown[], load?: Load): Steps<Rows> {
    const { plan, method, scope } = this;
    const given = yield* asBulk(
      plan.caches.map(({ name }) => name),
      function* (enter): Steps<unknown> {
        const within = <T>(work: () => T): T =>
          load ? load.run(plan.label, () => enter(work)) : enter(work);
        const rows = within(() => plan.body.call(scope.target, ids, ...rest));
        const kind = method.result.learn(rows);
        const objection = method.result.objection(kind);
        if (objection) throw objection as Error;
        return kind === 'promise' ? yield within(() => Promise.resolve(rows)) : rows;
      },
    );
    if (types.isMap(given)) method.givesMap = true;
    return rowsOf(given, plan);
  }
}
