import type { EntryId } from '../../keys/key.js';
import { Changes } from '../changes.js';

/** With more than this to name, a notice says to drop everything. */
const MAX_NAMED = 1_000;

/** Tells near caches of a write that is done, and of its place in the journal. */
export interface Notice {
  readonly origin: string;
  readonly journal: string;
  readonly count: number;
  readonly changes: Changes;
}

export function encodeNotice({ origin, journal, count, changes }: Notice): string {
  const all = changes.cleared || changes.size > MAX_NAMED;
  return JSON.stringify([
    origin,
    journal,
    count,
    all ? null : [...changes.entries.keys()],
    all ? [] : [...changes.tags],
  ]);
}

export function decodeNotice(message: string): Notice | undefined {
  try {
    const [origin, journal, count, ids, tags] = JSON.parse(message) as [
      string,
      string,
      number,
      EntryId[] | null,
      string[],
    ];
    const changes = new Changes().evictTags(tags);
    if (ids === null) changes.clear();
    else for (const id of ids) changes.empty(id);
    return Number.isInteger(count) ? { origin, journal, count, changes } : undefined;
  } catch {
    return undefined;
  }
}
