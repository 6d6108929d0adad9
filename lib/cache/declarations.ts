/*
 * A store outlives a deploy, so it may hold an entry from before a tag or a name was added to a method. An
 * eviction of that tag or name would not reach the entry. So on a store, an entry that lacks one which its
 * reader declares is a miss, unless it has all that this app's own last put of the key has declared.
 */
import type { Entry } from '../backends/entry.js';
import { ANY_NAME, logKeyOfName } from '../format/dependency.js';
import type { EntryId } from '../keys/key.js';
import { Recent } from '../util/recent.js';

const REMEMBERED_PUTS = 10_000;

/** The tags and the `dependsOn` names of an entry, as far as they are known. */
interface Declared {
  readonly tags: readonly string[] | undefined;
  readonly names?: readonly string[];
}

export class Declarations {
  private readonly ofPuts = new Recent<EntryId, Declared>(REMEMBERED_PUTS);

  notePut(id: EntryId, declared: Declared): void {
    this.ofPuts.set(id, declared);
  }

  allow(entry: Entry, id: EntryId, ofReader: Declared): boolean {
    if (hasAll(entry, ofReader)) return true;
    const ofPut = this.ofPuts.get(id);
    return ofPut !== undefined && hasAll(entry, ofPut);
  }
}

function hasAll(entry: Entry, { tags, names }: Declared): boolean {
  if (tags?.length) {
    const present = new Set(entry.tags);
    if (!tags.every((tag) => present.has(tag))) return false;
  }
  if (!names?.length) return true;
  const present = new Set(entry.dependencies.map(({ logKey }) => logKey));
  return present.has(ANY_NAME) || names.every((name) => present.has(logKeyOfName(name)));
}
