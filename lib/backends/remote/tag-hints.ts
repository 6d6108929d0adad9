import type { EntryId } from '../../keys/key.js';
import { NONE } from '../../util/lists.js';
import { Recent } from '../../util/recent.js';
import type { LookupContext } from '../backend.js';

const REMEMBERED_ENTRIES = 10_000;
/** An entry with more tags is checked in a round trip of its own, by commands of a bounded size. */
export const MAX_TAGS_AT_ONCE = 256;

/** Which tags an entry probably has, so that their version keys can be read with it. A wrong guess costs a round trip. */
export class TagHints {
  private byId?: Recent<EntryId, readonly string[]>;
  private readonly byOwner = new Map<string, readonly string[]>();

  /** It has all the known tags, or if those are too many, none. */
  of(id: EntryId | undefined, caller: LookupContext | undefined): readonly string[] {
    const known = caller?.tags ?? NONE;
    if (known.length > MAX_TAGS_AT_ONCE) return NONE;
    const likely =
      (id === undefined ? undefined : this.byId?.get(id)) ??
      (caller && !caller.tags ? this.byOwner.get(caller.owner) : undefined);
    if (likely === undefined) return known;
    return known.length === 0 ? likely : [...new Set([...known, ...likely])];
  }

  note(id: EntryId, tags: readonly string[], caller?: LookupContext): void {
    if (tags.length === 0 || tags.length > MAX_TAGS_AT_ONCE) return this.byId?.delete(id);
    (this.byId ??= new Recent(REMEMBERED_ENTRIES)).set(id, tags);
    if (caller && !caller.tags) this.byOwner.set(caller.owner, tags);
  }
}
