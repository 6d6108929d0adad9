/* The operations of `Cache` that take several steps. Unlike a decorated call, a write that fails throws. */
import { type Key, twinOf } from '../keys/key.js';
import { Changes } from '../regions/changes.js';
import type { Draft } from '../regions/entry.js';
import { EXCLUSIVE } from '../regions/leases.js';
import { run, type Steps, wait } from '../steps.js';
import { type Accept, type CacheCore, type EntrySettings, isSingle } from './cache-core.js';
import { Load } from './load.js';
import type { Target } from './reservation.js';
import { findStale } from './stale.js';

const OWNER = 'getOrLoad';

export function* getOrLoad(
  cache: CacheCore,
  key: Key,
  loader: () => unknown,
  entrySettings: EntrySettings,
): Steps<unknown> {
  const target: Target = { cache, key, tags: entrySettings.tags, owner: OWNER };
  const entry = yield* wait(cache.read(key, 'use', isSingle, target));
  if (entry !== undefined) {
    if (cache.refresher.isDue(entry)) refresh(target, loader, entrySettings);
    return entry.value;
  }
  try {
    return yield* loadOnce(
      new Load([target], { owner: OWNER, accept: isSingle, ifBusy: 'wait' }),
      loader,
      entrySettings,
    );
  } catch (error) {
    const stale = yield* findStale([target], error, isSingle);
    if (stale === undefined) throw error;
    cache.monitor.error(error, key.id);
    return stale[0].value;
  }
}

function refresh(
  { cache, key, tags }: Target,
  loader: () => unknown,
  entrySettings: EntrySettings,
): void {
  const accept: Accept = (entry) => isSingle(entry, key) && !cache.refresher.isDue(entry);
  const partition = currentPartition(cache);
  const reload = { keepsKey: (): boolean => currentPartition(cache) === partition };
  cache.refresher.request([key.id], async () => {
    const load = new Load([{ cache: cache.current(), key, tags, owner: OWNER }], {
      owner: OWNER,
      accept,
      ifBusy: 'skip',
      reload,
    });
    await run(loadOnce(load, loader, entrySettings));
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
  load: Load,
  loader: () => unknown,
  entrySettings: EntrySettings,
): Steps<unknown> {
  const role = yield* load.begin();
  if (role.kind === 'value') return role.take();
  if (role.kind === 'error') throw role.error;
  let value: unknown;
  try {
    value = yield Promise.resolve(loader());
  } catch (error) {
    yield* wait(load.fail(error));
    throw error;
  }
  yield* wait(load.finish(value, () => entrySettings));
  return value;
}

export function* put(
  cache: CacheCore,
  key: Key,
  value: unknown,
  entrySettings: EntrySettings,
): Steps<void> {
  let draft: Draft | undefined;
  try {
    draft = cache.draft(value, entrySettings);
  } catch (error) {
    yield* wait(cache.write(new Changes().evict(key)));
    throw error;
  }
  const since = draft && (yield* wait(cache.checkpoint([], { tags: draft.tags, owner: OWNER })));
  yield* wait(cache.write(new Changes().put(key, draft), since));
}

export function* putIfAbsent(
  cache: CacheCore,
  key: Key,
  value: unknown,
  entrySettings: EntrySettings,
): Steps<boolean> {
  const draft = cache.draft(value, entrySettings);
  if (draft === undefined) return false;
  const { region, flights } = cache;
  let overdue: string | undefined;
  for (;;) {
    const claim = yield* wait(
      region.claim({
        id: key.id,
        group: EXCLUSIVE,
        overdue,
        accept: (entry) => isSingle(entry, key),
      }),
    );
    if (claim.kind === 'hit') return false;
    if (claim.kind === 'busy') {
      const outcome = yield* wait(flights.join(region, claim.lease, claim.wait));
      if (outcome.kind === 'retry') overdue = outcome.overdue;
      continue;
    }
    if (!(yield* wait(cache.fill(claim.lease, draft)))) return false;
    const twin = twinOf(key);
    if (twin !== undefined) yield* wait(cache.write(new Changes().empty(twin)));
    return true;
  }
}
