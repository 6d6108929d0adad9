import type { Dependency } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { Recent } from '../../util/recent.js';
import type { LookupContext } from '../backend.js';
import { isAboutNames } from '../dependency.js';

const REMEMBERED_ENTRIES = 5_000;
/** An entry with more is checked in a round trip of its own. */
const MAX_AT_ONCE = 32;

/** What an entry probably depends on, so that those keys can be read with it. */
export class DependencyHints {
  private readonly byId = new Recent<EntryId, readonly Dependency[]>(REMEMBERED_ENTRIES);
  /** A method's names hardly change from call to call. */
  private readonly byOwner = new Map<string, readonly Dependency[]>();

  of(id: EntryId, caller: LookupContext | undefined): readonly Dependency[] | undefined {
    return this.byId.get(id) ?? (caller && this.byOwner.get(caller.owner));
  }

  note(id: EntryId, dependencies: readonly Dependency[], caller: LookupContext | undefined): void {
    if (dependencies.length > MAX_AT_ONCE) return this.byId.delete(id);
    this.byId.set(id, dependencies);
    if (caller) this.byOwner.set(caller.owner, dependencies.filter(isAboutNames));
  }
}
