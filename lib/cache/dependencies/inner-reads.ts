import type { ReadMode } from '../../backends/backend.js';
import type { Entry } from '../../backends/entry.js';
import type { Key } from '../../keys/key.js';
import { quote } from '../../util/errors.js';
import { type Steps, wait } from '../../util/steps.js';
import { type Accept, type CacheCore, isSingle } from '../cache-core.js';
import { Load } from '../load.js';
import type { CacheTarget } from '../reservation.js';
import type { ReadSet } from './read-set.js';

const OWNER = 'absence';

/** Notes that a tracked load has looked for an entry and found none, though nothing is going to load it. */
export function* noteAbsence(outer: ReadSet, target: CacheTarget, accept: Accept): Steps<void> {
  if (!target.cache.settings.enabled) return outer.app.refuse(outer, target.owner);
  const load = new Load([target], { owner: OWNER, accept, ifBusy: 'load', outer });
  load.counted = false;
  if ((yield* wait(load.begin())).kind === 'lead') yield* wait(load.finishEmpty(true));
  // An entry has come since.
  else outer.markUncacheable();
}

/** A read of `Cache`. */
export function* readEntry(cache: CacheCore, key: Key, mode: ReadMode): Steps<Entry | undefined> {
  const outer = cache.dependencies.current();
  if (outer === undefined) return yield* wait(cache.read(key, mode));
  const target: CacheTarget = {
    cache,
    key,
    tags: [],
    owner: `Cache ${quote(cache.name)}`,
    skipsNear: true,
  };
  const entry = yield* wait(cache.read(key, mode, isSingle, target));
  if (entry === undefined) yield* noteAbsence(outer, target, isSingle);
  else outer.addEntry(cache, key.id, entry, target.owner);
  return entry;
}
