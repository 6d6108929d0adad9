import type { EntryId } from '../keys/key.js';

/** Tells near caches of a write that is done, and of its place in the journal. */
export interface Notice {
  readonly origin: string;
  readonly journal: string;
  readonly count: number;
  readonly written: Written;
}

/** What a write has named. After a clear, nothing else matters. */
export interface Written {
  readonly cleared: boolean;
  readonly ids: readonly EntryId[];
  readonly tags: readonly string[];
}

/** The text of a notice before its journal's id, and after its count. */
export function aroundPosition(
  origin: string,
  { cleared, ids, tags }: Written,
): [head: string, tail: string] {
  const named = cleared ? [null, []] : [ids, tags];
  return [`["${origin}",`, `,${JSON.stringify(named).slice(1)}`];
}

export function encodeNotice({ origin, journal, count, written }: Notice): string {
  const [head, tail] = aroundPosition(origin, written);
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
    const written = { cleared: ids === null, ids: ids === null ? [] : [...ids], tags: [...tags] };
    return Number.isInteger(count) ? { origin, journal, count, written } : undefined;
  } catch {
    return undefined;
  }
}
