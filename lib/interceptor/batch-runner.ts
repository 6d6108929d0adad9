/*
 * `@CacheableEach`. Each id has a load of its own, so leases, tags and transactions work as for
 * `find(id)`. A round claims every missing id, runs the body once for those it got, fills them, and
 * only then waits for the ids that others are loading. Nobody waits while holding a lease, so
 * overlapping batches cannot deadlock.
 */
import { types } from 'node:util';
import { type Accept, isSingle } from '../cache/cache-core.js';
import { Load, type Turn } from '../cache/load.js';
import { findStale } from '../cache/stale.js';
import { CachingError } from '../errors.js';
import type { Scope } from '../expression/index.js';
import { all, run, type Steps, wait } from '../stores/steps.js';
import { BatchItem, looseText } from './batch-item.js';
import { CacheStatus, type Request, setCacheStatus, takeRequest } from './http.js';
import type { Plan } from './plan.js';
import { KindOfResult } from './result-kind.js';
import { scopeOf } from './context.js';
import type { Reload, Runner } from './runner.js';

type Loading = BatchItem & { load: Load };

export class BatchRunner implements Runner {
  private readonly result: KindOfResult;
  private givesMap: boolean;

  constructor(
    readonly plan: Plan,
    private readonly idOf: ((row: unknown) => unknown) | undefined,
  ) {
    this.result = new KindOfResult(plan);
    this.givesMap = idOf === undefined;
  }

  invoke(target: unknown, args: unknown[]): unknown {
    const scope = scopeOf(this.plan, target, args, takeRequest(args, this.plan.requestIndex));
    try {
      return this.result.returning(run(this.steps(scope)));
    } catch (error) {
      return this.result.throwing(error);
    }
  }

  async reload(scope: Scope, reload: Reload): Promise<void> {
    await run(this.load([...new Set(this.itemsOf(scope))], scope, reload));
  }

  private *steps(scope: Scope): Steps<unknown> {
    const asked = this.itemsOf(scope);
    const items = [...new Set(asked)];
    const { allowsHits } = this.result;
    const due: BatchItem[] = [];
    const hits = yield* all(
      items.map((item) => this.lookUp(item, allowsHits ? isSingle : () => false, due)),
    );
    const missing = items.filter((_, index) => !hits[index]);
    setCacheStatus(
      scope.request as Request | undefined,
      missing.length > 0 ? CacheStatus.miss : CacheStatus.hit,
    );
    if (due.length > 0) this.refresh(due, scope);
    if (items.length === 0 && !allowsHits) yield* this.runBody([], scope);
    yield* this.load(missing, scope);

    const found = asked.filter((item) => item.found);
    return this.givesMap
      ? new Map(found.map(({ id, value }) => [id, value]))
      : found.map(({ value }) => value);
  }

  /** One for each place in the list. An id that repeats has the same item. */
  private itemsOf(scope: Scope): BatchItem[] {
    const [ids] = scope.args;
    if (!Array.isArray(ids)) {
      throw new CachingError(
        'INVALID_KEY',
        `${this.plan.label}: @CacheableEach needs a list of ids as the first argument.`,
      );
    }
    const items = new Map<string, BatchItem>();
    return Array.from(ids, (id) => {
      const item = new BatchItem(id, this.plan, scope);
      const name = `${item.loose} ${typeof id} ${item.targets[0].key.variant}`;
      return items.get(name) ?? (items.set(name, item), item);
    });
  }

  private *lookUp(item: BatchItem, accept: Accept, due: BatchItem[]): Steps<boolean> {
    for (const { cache, key } of item.targets) {
      const entry = yield* cache.read(key, 'use', accept);
      if (entry === undefined) continue;
      item.value = entry.value;
      if (cache.refresher.isDue(entry)) due.push(item);
      return true;
    }
    return false;
  }

  private refresh(due: BatchItem[], scope: Scope): void {
    for (const [index, cache] of this.plan.lookups[0].caches.entries()) {
      const youngerThan = cache.settings.refreshAfter;
      if (youngerThan === Infinity) continue;
      const idOf = (item: BatchItem): string | number => item.targets[index].key.id;
      cache.refresher.request(due.map(idOf), async (ready) => {
        // Made anew, outside the caller's transaction. The caller may have changed its arguments since.
        const items = due
          .map(({ id }) => new BatchItem(id, this.plan, scope))
          .filter((item) => ready.has(idOf(item)));
        for (const item of items) item.targets.splice(0, Infinity, item.targets[index]);
        await run(this.load(items, scope, { youngerThan, ifBusy: 'skip' }));
      });
    }
  }

  private *load(items: BatchItem[], scope: Scope, reload?: Reload): Steps<void> {
    const { result, plan } = this;
    const ifBusy = reload?.ifBusy ?? (result.kind === 'promise' ? 'wait' : 'load');
    const youngerThan = reload?.youngerThan ?? (result.allowsHits ? Infinity : -Infinity);
    const accept: Accept = (entry, key) => isSingle(entry, key) && entry.age < youngerThan;
    let open = items.map((item): Loading => {
      const load = new Load(item.targets, plan.owner, accept, ifBusy, reload && item);
      return Object.assign(item, { load });
    });

    while (open.length > 0) {
      const attempts = yield* all(open.map(({ load }) => load.attempt()));
      const leading = open.filter((_, index) => attempts[index].kind === 'lead');
      if (leading.length > 0) yield* this.lead(leading, scope, reload);

      const next: Loading[] = [];
      for (const [index, attempt] of attempts.entries()) {
        const turn: Turn | undefined =
          attempt.kind === 'wait' ? yield* wait(attempt.answer) : attempt;
        if (turn === undefined) next.push(open[index]);
        else if (turn.kind === 'value') open[index].value = turn.take();
        else if (turn.kind === 'error') yield* this.standIn([open[index]], turn.error, reload);
      }
      open = next;
    }
  }

  private *lead(items: Loading[], scope: Scope, reload: Reload | undefined): Steps<void> {
    // The body ran once, so it counts once.
    for (const { load } of items.slice(1)) load.counted = false;
    let rows: Map<string, unknown>;
    try {
      const ids = new Map(items.toReversed().map(({ loose, id }) => [loose, id]));
      rows = yield* this.runBody([...new Set(items.map(({ loose }) => ids.get(loose)))], scope);
    } catch (error) {
      yield* all(items.map(({ load }) => load.fail(error)));
      yield* this.standIn(items, error, reload);
      items[0].targets[0].cache.monitor.error(error);
      return;
    }
    const errors: unknown[] = [];
    yield* all(items.map((item) => this.store(item, rows, errors)));
    if (errors.length > 0) throw errors[0];
  }

  private store(item: Loading, rows: Map<string, unknown>, errors: unknown[]): Steps<void> {
    if (!rows.has(item.loose)) return item.load.finishEmpty();
    const { scope, load } = item;
    item.value = rows.get(item.loose);
    scope.setResult(item.value);
    return load.finish(item.value, ({ cache, key }) => {
      try {
        return scope.terms(this.plan.lookups[0], cache, key.variant);
      } catch (error) {
        errors.push(error);
        return undefined;
      }
    });
  }

  /** Gives every item an expired entry, or throws: a list with rows missing would pass for the truth. */
  private *standIn(items: BatchItem[], error: unknown, reload: Reload | undefined): Steps<void> {
    if (reload !== undefined) throw error;
    const found = yield* all(items.map(({ targets }) => findStale(targets, error, isSingle)));
    for (const [index, stale] of found.entries()) {
      if (stale === undefined) throw error;
      items[index].value = stale[0].value;
    }
  }

  /** Gives the rows by the loose text of their ids. */
  private *runBody(ids: unknown[], { target, args }: Scope): Steps<Map<string, unknown>> {
    const { label, body } = this.plan;
    let rows = body.call(target, ids, ...args.slice(1));
    const kind = this.result.learn(rows);
    const objection = this.result.objection(kind);
    if (objection) throw objection as Error;
    if (kind === 'promise') rows = yield Promise.resolve(rows);

    if (types.isMap(rows)) {
      this.givesMap = true;
      return new Map(Array.from(rows, ([id, row]) => [looseText(id), row]));
    }
    const { idOf } = this;
    if (!Array.isArray(rows) || idOf === undefined) {
      throw new CachingError(
        'WRONG_RESULT_KIND',
        `${label}: @CacheableEach needs a Map, or a list and the "idOf" option.`,
      );
    }
    const byId = new Map<string, unknown>();
    for (const row of rows as unknown[]) {
      if (row === null || row === undefined) continue;
      const id = idOf(row);
      if (id === undefined || byId.has(looseText(id))) {
        const fault = id === undefined ? 'a row has no id' : 'two rows have the same id';
        throw new CachingError(
          'INVALID_KEY',
          `${label}: by "idOf", ${fault}. For several rows per id, return a Map of lists.`,
        );
      }
      byId.set(looseText(id), row);
    }
    return byId;
  }
}
