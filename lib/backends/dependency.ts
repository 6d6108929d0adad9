/*
 * What an entry can depend on: a name, or another entry with all that can remove that one. The list is
 * flat. An outer entry has the dependencies of its inner ones too, so nothing has to cascade.
 */
import type { Dependency } from '../format/record.js';
import type { EntryId } from '../keys/key.js';

/** Past this many, those of one cache become "any write to it", or the names "any name". */
export const MAX_DEPENDENCIES = 1_000;
/** The longest life of a dependent entry on a store, so that the version keys of names can expire. */
export const LONGEST_DEPENDENT_LIFE = 7 * 86_400_000;

export const NO_DEPENDENCIES: readonly Dependency[] = [];

export const ANY_WRITE = '~!any';
export const ANY_NAME = '~!names';
/** Changes when a store has lost track of single names, as after a long outage. */
export const ALL_NAMES = '~!names:all';
const NAME = '~!name:';

export const logKeyOfName = (name: string): string => NAME + name;

export const isAboutNames = ({ logKey }: Dependency): boolean =>
  typeof logKey === 'string' && logKey.startsWith('~!name');

export const nameOf = ({ logKey }: Dependency): string | undefined =>
  typeof logKey === 'string' && logKey.startsWith(NAME) ? logKey.slice(NAME.length) : undefined;

export const local = (cache: string, logKey: EntryId): Dependency => ({
  cache,
  logKey,
  version: 0,
  server: '',
});

/** Text for a log key of a cache that no other has. */
export const idWithin = (cache: string, logKey: EntryId): string =>
  `${cache.length}:${cache}${typeof logKey === 'number' ? '#' : ':'}${logKey}`;

/** What this process calls it, wherever its version key is. */
export const idOf = (dependency: Dependency): string =>
  isAboutNames(dependency)
    ? (dependency.logKey as string)
    : idWithin(dependency.cache, dependency.logKey);

/** The log key that changes whenever this one does. */
export const coarser = (dependency: Dependency): string =>
  isAboutNames(dependency) ? ANY_NAME : ANY_WRITE;

/** Splits a list into what can stay, and the largest groups, which have to become coarser. */
export function splitExcess(
  list: readonly Dependency[],
): [kept: Dependency[], excess: Dependency[]] {
  const groups = new Map<string, Dependency[]>();
  for (const dependency of list) {
    const id = idOf({ ...dependency, logKey: coarser(dependency) });
    if (!groups.get(id)?.push(dependency)) groups.set(id, [dependency]);
  }
  const bySize = [...groups.values()].sort((a, b) => b.length - a.length);
  let cut = 0;
  for (let count = list.length; count > MAX_DEPENDENCIES && cut < bySize.length; cut++)
    count -= bySize[cut].length - 1;
  return [bySize.slice(cut).flat(), bySize.slice(0, cut).flat()];
}

/** Each once. Versions are random, so two that are equal come from one key. */
export function distinct(list: readonly Dependency[]): Dependency[] {
  return [...new Map(list.map((each) => [`${each.version} ${idOf(each)}`, each])).values()];
}
