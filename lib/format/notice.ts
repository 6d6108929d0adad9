import type { EntryId } from '../keys/key.js';

/** Tells near caches of a write that is done, and of its place in the write log. */
export interface Notice {
  readonly origin: string;
  readonly logId: string;
  readonly sequence: number;
  readonly written: Written;
}

/** What a write has named. After a clear, nothing else matters. */
export interface Written {
  readonly cleared: boolean;
  readonly ids: readonly EntryId[];
  readonly tags: readonly string[];
}

/** The text of a notice before its log's id, and after its sequence number. */
export function aroundPosition(
  origin: string,
  { cleared, ids, tags }: Written,
): [head: string, tail: string] {
  const named = cleared ? [null, []] : [ids, tags];
  return [`["${origin}",`, `,${JSON.stringify(named).slice(1)}`];
}

export function encodeNotice({ origin, logId, sequence, written }: Notice): string {
  const [head, tail] = aroundPosition(origin, written);
  return `${head}${JSON.stringify(logId)},${sequence}${tail}`;
}

export function decodeNotice(message: string): Notice | undefined {
  try {
    const [origin, logId, sequence, ids, tags] = JSON.parse(message) as [
      string,
      string,
      number,
      EntryId[] | null,
      string[],
    ];
    const written = { cleared: ids === null, ids: ids === null ? [] : [...ids], tags: [...tags] };
    return Number.isInteger(sequence) ? { origin, logId, sequence, written } : undefined;
  } catch {
    return undefined;
  }
}
