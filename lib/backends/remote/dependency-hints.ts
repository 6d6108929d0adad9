import type { Dependency } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { Recent } from '../../util/recent.js';
import type { Visit } from '../backend.js';
import { isAboutNames } from '../dependency.js';

const REMEMBERED_ENTRIES = 5_000;
/** An entry with more is checked in a round trip of its own. */
const MAX_AT_ONCE = 32;

/** What an entry probably depends on, so that those keys can be read with it. */
export class DependencyHints {
  private readonly byId = new Recent<EntryId, readonly Dependency[]>(REMEMBERED_ENTRIES);
  /** A method's names hardly change from call to call. */
  private readonly byOwner = new Map<string, readonly Dependency[]>();

  of(id: EntryId, visit: Visit | undefined): readonly Dependency[] | undefined {
    return this.byId.get(id) ?? (visit && this.byOwner.get(visit.owner));
  }

  note(id: EntryId, dependencies: readonly Dependency[], visit: Visit | undefined): void {
    if (dependencies.length > MAX_AT_ONCE) return this.byId.delete(id);
    this.byId.set(id, dependencies);
    if (visit) this.byOwner.set(visit.owner, dependencies.filter(isAboutNames));
  }
}
