/* The operations of `Cache` that take several steps. Unlike a decorated call, a write that fails throws. */
import type { PendingEntry } from '../backends/entry.js';
import { EXCLUSIVE } from '../backends/leases.js';
import { WriteBatch } from '../backends/write-batch.js';
import { type Key, twinOf } from '../keys/key.js';
import { quote } from '../util/errors.js';
import { run, type Steps, wait } from '../util/steps.js';
import { type Accept, type CacheCore, isSingle } from './cache-core.js';
import { EntryReadSet } from './dependencies/entry-read-set.js';
import { readSetFor } from './dependencies/places.js';
import type { ReadSet } from './dependencies/read-set.js';
import { firstGroupOf, Load, type LoadOptions } from './load.js';
import { pendingEntryOf, type EntrySettings } from './pending-entries.js';
import type { CacheTarget } from './reservation.js';
import { findForSlow, findResting, findStale, unlessSlow } from './stale.js';

const OWNER = 'getOrLoad';

export function* getOrLoad(
  cache: CacheCore,
  key: Key,
  loader: () => unknown,
  entrySettings: EntrySettings,
): Steps<unknown> {
  const outer = cache.dependencies.current();
  const { tags, names } = entrySettings;
  const owner = `${OWNER} of ${quote(cache.name)}`;
  const target: CacheTarget = {
    cache,
    key,
    tags,
    names,
    owner,
    skipsNear: outer !== undefined,
    groupOfLoad: () => firstGroupOf(OWNER, target),
  };
  if (outer && !cache.settings.enabled) outer.app.refuse(outer, owner);
  const entry = yield* wait(cache.read(key, 'use', isSingle, target));
  if (entry !== undefined) {
    if (cache.refresher.isDue(entry)) refresh(target, loader, entrySettings);
    outer?.addEntry(cache, key.id, entry, owner);
    if (cache.verifier) verify(target, loader);
    return entry.value;
  }
  const resting = yield* wait(findResting([target], isSingle, outer));
  if (resting !== undefined) return resting[0].value;
  const loading = run(loadOrStandIn(target, outer, loader, entrySettings));
  if (!(loading instanceof Promise) || cache.settings.staleIfSlow === Infinity)
    return yield* wait(loading);
  return yield unlessSlow(cache, loading, function* () {
    return (yield* findForSlow([target], isSingle, outer))?.[0];
  });
}

function verify(target: CacheTarget, loader: () => unknown): void {
  const { cache } = target;
  const partition = currentPartition(cache);
  cache.verifier?.consider(target, isSingle, async () => {
    const value = await loader();
    return currentPartition(cache) === partition ? { value } : undefined;
  });
}

function* loadOrStandIn(
  target: CacheTarget,
  outer: ReadSet | undefined,
  loader: () => unknown,
  entrySettings: EntrySettings,
): Steps<unknown> {
  const { cache, key } = target;
  try {
    return yield* loadOnce(
      target,
      { accept: isSingle, ifBusy: 'wait', outer },
      loader,
      entrySettings,
    );
  } catch (error) {
    const stale = yield* findStale([target], error, isSingle, outer);
    if (stale === undefined) throw error;
    cache.monitor.error(error, key.id);
    return stale[0].value;
  }
}

function refresh(
  { cache, key, tags, names, owner }: CacheTarget,
  loader: () => unknown,
  entrySettings: EntrySettings,
): void {
  const accept: Accept = (entry) => isSingle(entry, key) && !cache.refresher.isDue(entry);
  const partition = currentPartition(cache);
  const reload = { keepsKey: (): boolean => currentPartition(cache) === partition };
  cache.refresher.request([key.id], async () => {
    const target = { cache: cache.current(), key, tags, names, owner };
    await run(loadOnce(target, { accept, ifBusy: 'skip', reload }, loader, entrySettings));
  });
}

/** The user's function may throw outside a request, where `inPartition` stands in for it. */
function currentPartition(cache: CacheCore): string | undefined {
  try {
    return cache.partition();
  } catch {
    return undefined;
  }
}

function* loadOnce(
  target: CacheTarget,
  options: Omit<LoadOptions<CacheTarget>, 'owner'>,
  loader: () => unknown,
  entrySettings: EntrySettings,
): Steps<unknown> {
  const load = new Load([target], { owner: OWNER, ...options });
  const role = yield* wait(load.begin(() => readSetFor(target.owner, [target])));
  if (role.kind === 'value') return role.take();
  if (role.kind === 'error') throw role.error;
  let value: unknown;
  try {
    value = yield load.run(target.owner, () => Promise.resolve(loader()));
  } catch (error) {
    yield* wait(load.fail(error));
    throw error;
  }
  yield* wait(load.finish(value, () => entrySettings));
  return value;
}

/** A value that is handed in was made from its `dependsOn` alone, as far as the cache can know. */
function basisOf(cache: CacheCore, key: Key, { names }: EntrySettings): EntryReadSet | undefined {
  const reads = names && readSetFor(`Cache ${quote(cache.name)}`, [{ cache, key, names }]);
  return reads && new EntryReadSet(reads, cache, key.id, names);
}

export function* put(
  cache: CacheCore,
  key: Key,
  value: unknown,
  entrySettings: EntrySettings,
): Steps<void> {
  const basis = basisOf(cache, key, entrySettings);
  let pending: PendingEntry | undefined;
  try {
    pending = pendingEntryOf(cache, value, entrySettings, basis);
  } catch (error) {
    yield* wait(cache.write(new WriteBatch().evict(key)));
    throw error;
  }
  const since =
    pending && (yield* wait(cache.checkpoint([], { tags: pending.tags, owner: OWNER })));
  yield* wait(basis?.reads.start?.ready);
  yield* wait(cache.write(new WriteBatch().put(key, pending), since));
}

export function* putIfAbsent(
  cache: CacheCore,
  key: Key,
  value: unknown,
  entrySettings: EntrySettings,
): Steps<boolean> {
  const basis = basisOf(cache, key, entrySettings);
  const pending = pendingEntryOf(cache, value, entrySettings, basis);
  if (pending === undefined) return false;
  const { backend, flights } = cache;
  let overdue: string | undefined;
  for (;;) {
    const claim = yield* wait(
      backend.claim({
        id: key.id,
        group: EXCLUSIVE,
        overdue,
        accept: (entry) => isSingle(entry, key) && cache.shows(entry),
      }),
    );
    if (claim.kind === 'hit') return false;
    if (claim.kind === 'busy') {
      const outcome = yield* wait(flights.join(backend, claim.lease, claim.wait));
      if (outcome.kind === 'retry') overdue = outcome.overdue;
      continue;
    }
    yield* wait(basis?.reads.start?.ready);
    if (!(yield* wait(cache.fill(claim.lease, pending)))) return false;
    cache.replaced(key.id);
    const twin = twinOf(key);
    if (twin !== undefined) yield* wait(cache.write(new WriteBatch().empty(twin)));
    return true;
  }
}
