/*
 * Which tags and dependencies an entry probably has, so that their version keys can be read in the same
 * round trip as the entry. A hint is never trusted: a wrong one only costs a second round trip.
 */
import { type Dependency, isAboutNames, ROWS } from '../../format/dependency.js';
import type { EntryId } from '../../keys/key.js';
import { NONE } from '../../util/none.js';
import { Recent } from '../../util/recent.js';
import type { LookupContext } from '../backend.js';
import type { PendingEntry } from '../entry.js';

const REMEMBERED_ENTRIES = 10_000;
/** An entry with more tags is checked in a round trip of its own, by commands of a bounded size. */
export const MAX_TAGS_AT_ONCE = 256;
/** The same for dependencies. */
const MAX_DEPENDENCIES_AT_ONCE = 32;

export interface Hint {
  readonly tags: readonly string[];
  readonly dependencies: readonly Dependency[];
}

const NO_HINT: Hint = { tags: NONE, dependencies: NONE };

const NO_FACTS = Int32Array.of(0);

/** Any rows are checked by one reading of the fact log, so a hint need not hold their facts. */
const withoutFacts = (list: readonly Dependency[]): readonly Dependency[] =>
  list.map((each) =>
    each.facts
      ? { cache: each.cache, logKey: ROWS, version: 0, server: each.server, facts: NO_FACTS }
      : each,
  );

export class Hints {
  private readonly byId = new Recent<EntryId, Hint>(REMEMBERED_ENTRIES);
  /** For an entry that this process has not seen: a method's tags and names hardly change from call to call. */
  private readonly byOwner = new Map<string, Hint>();

  /** The hint has all of the caller's known tags, or if those are too many, no tags. */
  of(id: EntryId | undefined, caller: LookupContext | undefined): Hint {
    const ofOwner = (caller && this.byOwner.get(caller.owner)) ?? NO_HINT;
    const likely =
      (id === undefined ? undefined : this.byId.get(id)) ??
      (caller?.tags && ofOwner.tags.length > 0 ? { ...ofOwner, tags: NONE } : ofOwner);
    const known = caller?.tags ?? NONE;
    if (known.length === 0) return likely;
    return {
      ...likely,
      tags: known.length > MAX_TAGS_AT_ONCE ? NONE : [...new Set([...known, ...likely.tags])],
    };
  }

  note(
    id: EntryId,
    entry: Pick<PendingEntry, 'tags' | 'dependencies'>,
    caller?: LookupContext,
  ): void {
    const atMost = <T>(list: readonly T[], limit: number): readonly T[] =>
      list.length > limit ? NONE : list;
    const tags = atMost(entry.tags, MAX_TAGS_AT_ONCE);
    const dependencies = atMost(withoutFacts(entry.dependencies ?? NONE), MAX_DEPENDENCIES_AT_ONCE);
    if (tags.length + dependencies.length === 0) return this.byId.delete(id);
    this.byId.set(id, { tags, dependencies });
    if (caller)
      this.byOwner.set(caller.owner, { tags, dependencies: dependencies.filter(isAboutNames) });
  }
}
