/* The plain reads and the puts of `Cache`. Unlike in a decorated call, a write that fails throws. */
import type { ReadMode } from '../backends/backend.js';
import type { Entry, PendingEntry } from '../backends/entry.js';
import { EXCLUSIVE } from '../backends/leases.js';
import { WriteBatch } from '../backends/write-batch.js';
import { type Key, twinOf } from '../keys/key.js';
import type { EntryReadSet } from '../tracking/entry-read-set.js';
import { quote } from '../util/errors.js';
import { type Steps, wait } from '../util/steps.js';
import { noteAbsence } from './absence.js';
import { type CacheCore, isSingle } from './cache-core.js';
import { type EntrySettings, pendingEntryOf } from './pending-entries.js';

/** Reads an entry. A tracked load that does so depends on the entry, or on its absence. */
export function* readEntry(cache: CacheCore, key: Key, mode: ReadMode): Steps<Entry | undefined> {
  const accept = (entry: Entry): boolean => isSingle(entry, key);
  const outer = cache.tracking.current();
  if (outer === undefined) return (yield* wait(cache.read(key.id, mode, accept))).entry;
  const caller = { tags: [], owner: labelOf(cache), skipsNear: true };
  const lookup = yield* wait(cache.read(key.id, mode, accept, caller));
  if (lookup.entry) outer.addEntry(cache, key.id, lookup.entry, caller.owner);
  else yield* noteAbsence(outer, { target: { cache, key, ...caller }, lookup }, accept);
  return lookup.entry;
}

export function* put(
  cache: CacheCore,
  key: Key,
  value: unknown,
  settings: EntrySettings,
): Steps<void> {
  const readSet = readSetOf(cache, key, settings);
  cache.declarations?.notePut(key.id, settings);
  let pending: PendingEntry | undefined;
  try {
    pending = pendingEntryOf(cache, value, settings, readSet);
  } catch (error) {
    yield* wait(cache.write(new WriteBatch().evict(key)));
    throw error;
  }
  const since =
    pending && (yield* wait(cache.checkpoint([], { tags: pending.tags, owner: 'getOrLoad' })));
  yield* wait(readSet?.ofMethod.ready);
  yield* wait(cache.write(new WriteBatch().put(key, pending), since));
}

export function* putIfAbsent(
  cache: CacheCore,
  key: Key,
  value: unknown,
  settings: EntrySettings,
): Steps<boolean> {
  const readSet = readSetOf(cache, key, settings);
  const pending = pendingEntryOf(cache, value, settings, readSet);
  if (pending === undefined) return false;
  const { backend, flights } = cache;
  const accept = (entry: Entry): boolean => isSingle(entry, key) && cache.mayUse(entry);
  let overdue: string | undefined;
  for (;;) {
    const claim = yield* wait(backend.claim({ id: key.id, group: EXCLUSIVE, overdue, accept }));
    if (claim.kind === 'hit') return false;
    if (claim.kind === 'busy') {
      const { outcome } = yield* wait(flights.join(backend, claim.lease, claim.wait));
      if (outcome.kind === 'retry') overdue = outcome.overdue;
      continue;
    }
    yield* wait(readSet?.ofMethod.ready);
    if (!(yield* wait(cache.fill(claim.lease, pending)))) return false;
    cache.declarations?.notePut(key.id, settings);
    cache.replaced(key.id);
    const twin = twinOf(key);
    if (twin !== undefined) yield* wait(cache.write(new WriteBatch().empty(twin)));
    return true;
  }
}

const labelOf = ({ name }: CacheCore): string => `Cache ${quote(name)}`;

/** A value that is handed in was made from its `dependsOn` alone, as far as the cache can know. */
function readSetOf(cache: CacheCore, key: Key, { names }: EntrySettings): EntryReadSet | undefined {
  const readSet = names && cache.tracking.newReadSet(labelOf(cache), [{ cache, key, names }]);
  return readSet && cache.tracking.forEntry(readSet, cache, key.id, names);
}
