import type { EntryId } from '../../keys/key.js';
import { Changes } from '../changes.js';

/** Tells near caches of a write that is done, and of its place in the journal. */
export interface Notice {
  readonly origin: string;
  readonly journal: string;
  readonly count: number;
  readonly changes: Changes;
}

/** The text of a notice before its journal's id, and after its count. */
export function aroundPosition(origin: string, changes: Changes): [head: string, tail: string] {
  const named = changes.cleared ? [null, []] : [[...changes.entries.keys()], [...changes.tags]];
  return [`["${origin}",`, `,${JSON.stringify(named).slice(1)}`];
}

export function encodeNotice({ origin, journal, count, changes }: Notice): string {
  const [head, tail] = aroundPosition(origin, changes);
  return `${head}${JSON.stringify(journal)},${count}${tail}`;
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
