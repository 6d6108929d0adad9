/*
 * What an entry can depend on: a name, or another entry with all that can remove that one. The list is
 * flat. An outer entry has the dependencies of its inner ones too, so nothing has to cascade.
 */
import type { Dependency } from '../format/record.js';
import type { EntryId } from '../keys/key.js';

/** Past this many, those of one cache become "any write to it", or the names "any name". */
export const MAX_DEPENDENCIES = 1_000;
/** The longest life of a dependent entry on a store, so that the markers of names can expire. */
export const LONGEST_DEPENDENT_LIFE = 7 * 86_400_000;

export const NO_DEPENDENCIES: readonly Dependency[] = [];

export const ANY_WRITE = '~!any';
export const ANY_NAME = '~!names';
/** Changes when a store has lost track of single names, as after a long outage. */
export const ALL_NAMES = '~!names:all';
const NAME = '~!name:';

export const nameSubject = (name: string): string => NAME + name;

export const isAboutNames = ({ subject }: Dependency): boolean =>
  typeof subject === 'string' && subject.startsWith('~!name');

export const nameOf = ({ subject }: Dependency): string | undefined =>
  typeof subject === 'string' && subject.startsWith(NAME) ? subject.slice(NAME.length) : undefined;

export const local = (cache: string, subject: EntryId): Dependency => ({
  cache,
  subject,
  token: 0,
  server: '',
});

/** Text for a subject of a cache that no other has. */
export const idWithin = (cache: string, subject: EntryId): string =>
  `${cache.length}:${cache}${typeof subject === 'number' ? '#' : ':'}${subject}`;

/** What this process calls it, wherever its marker is. */
export const idOf = (dependency: Dependency): string =>
  isAboutNames(dependency)
    ? (dependency.subject as string)
    : idWithin(dependency.cache, dependency.subject);

/** The subject that changes whenever this one does. */
export const coarser = (dependency: Dependency): string =>
  isAboutNames(dependency) ? ANY_NAME : ANY_WRITE;

/** Splits a list into what can stay, and the largest groups, which have to become coarser. */
export function splitExcess(
  list: readonly Dependency[],
): [kept: Dependency[], excess: Dependency[]] {
  const groups = new Map<string, Dependency[]>();
  for (const dependency of list) {
    const id = idOf({ ...dependency, subject: coarser(dependency) });
    if (!groups.get(id)?.push(dependency)) groups.set(id, [dependency]);
  }
  const bySize = [...groups.values()].sort((a, b) => b.length - a.length);
  let cut = 0;
  for (let count = list.length; count > MAX_DEPENDENCIES && cut < bySize.length; cut++)
    count -= bySize[cut].length - 1;
  return [bySize.slice(cut).flat(), bySize.slice(0, cut).flat()];
}

/** Each once. Tokens are random, so two that are equal come from one key. */
export function distinct(list: readonly Dependency[]): Dependency[] {
  return [...new Map(list.map((each) => [`${each.token} ${idOf(each)}`, each])).values()];
}
