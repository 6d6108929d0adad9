import { types } from 'node:util';
import { CachingError } from '../../util/errors.js';
import type { Plan } from '../plan.js';
import { type BulkItem, looseText } from './bulk-item.js';

export interface BulkRow {
  readonly id: unknown;
  readonly value: unknown;
}

/** Rows by the loose text of their ids. */
export type Rows = Map<string, BulkRow>;

/** Reads what the body of a `@CacheableEach` method gave. */
export function rowsOf(result: unknown, { label, each }: Plan): Rows {
  if (types.isMap(result))
    return new Map(Array.from(result, ([id, value]) => [looseText(id), { id, value }]));
  const idOf = each?.idOf;
  if (!Array.isArray(result) || idOf === undefined) {
    throw new CachingError(
      'WRONG_RESULT_KIND',
      `${label}: @CacheableEach needs a Map, or a list and the "idOf" option.`,
    );
  }
  const rows: Rows = new Map();
  for (const value of result as unknown[]) {
    if (value === null || value === undefined) continue;
    const id = idOf(value);
    if (id === undefined || rows.has(looseText(id))) {
      const fault = id === undefined ? 'a row has no id' : 'two rows have the same id';
      throw new CachingError(
        'INVALID_KEY',
        `${label}: by "idOf", ${fault}. For several rows per id, return a Map of lists.`,
      );
    }
    rows.set(looseText(id), { id, value });
  }
  return rows;
}

/**
 * The rows of a call, in the order of its ids. An `unmatched` one takes the place of an id that
 * differs only in case, or else comes last.
 */
export function inOrder(asked: readonly BulkItem[], unmatched: Rows): BulkRow[] {
  if (unmatched.size === 0) return asked.filter((item) => item.found);
  for (const item of asked) if (item.found) unmatched.delete(item.loose);
  const folded = new Map(Array.from(unmatched, ([text, row]) => [text.toLowerCase(), row]));
  const rows = asked.flatMap((item) =>
    item.found ? item : (folded.get(item.loose.toLowerCase()) ?? []),
  );
  const placed = new Set(rows);
  return [...rows, ...[...unmatched.values()].filter((row) => !placed.has(row))];
}
