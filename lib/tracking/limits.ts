/* Bounds on the dependencies of one entry, and how a longer list becomes a shorter and coarser one. */
import { ANY_NAME, ANY_WRITE, type Dependency, idOf, isAboutNames } from '../format/dependency.js';
import { groupBy } from '../util/group-by.js';

/** Past this many, the dependencies on one cache become "any write to it", or the names "any name". */
export const MAX_DEPENDENCIES = 1_000;
/** A statement that may read more tables than this, as when they are unknown, depends on "any name". */
export const MAX_TABLES_AT_ONCE = 32;
/** The facts that one run of a method keeps. Past that, its tables count as read whole, the largest first. */
export const MAX_READ_FACTS = 8_000;
/** All the entries of a bulk call carry its facts, and together no more than these. */
export const MAX_BULK_FACTS = 200_000;
/** So many inherited facts weigh as much as one dependency. */
const FACTS_PER_DEPENDENCY = 16;
/** The longest life of a dependent entry on a store, so that the version keys of names can expire. */
export const LONGEST_DEPENDENT_LIFE = 7 * 86_400_000;

/** The log key that is written whenever this dependency is. */
export const coarser = (dependency: Dependency): string =>
  isAboutNames(dependency) ? ANY_NAME : ANY_WRITE;

export const weightOfList = (list: readonly Dependency[]): number =>
  list.reduce((weight, { facts }) => weight + 1 + (facts?.length ?? 0) / FACTS_PER_DEPENDENCY, 0);

/** Splits a list into what can stay, and the largest groups, which have to become coarser. */
export function splitExcess(
  list: readonly Dependency[],
): [kept: Dependency[], excess: Dependency[]] {
  const groups = groupBy(list, (each) =>
    idOf({ ...each, logKey: coarser(each), facts: undefined }),
  );
  const bySize = [...groups.values()].sort((a, b) => weightOfList(b) - weightOfList(a));
  let cut = 0;
  for (let count = weightOfList(list); count > MAX_DEPENDENCIES && cut < bySize.length; cut++)
    count -= weightOfList(bySize[cut]) - 1;
  return [bySize.slice(cut).flat(), bySize.slice(0, cut).flat()];
}

/** Tells two observations apart. Two servers do not give the same version, so the server is left out. */
export const observationOf = (dependency: Dependency): string =>
  `${dependency.version} ${idOf(dependency)}${dependency.facts ? ` ${dependency.facts.join()}` : ''}`;

export function distinct(list: readonly Dependency[]): Dependency[] {
  return [...new Map(list.map((each) => [observationOf(each), each])).values()];
}
