/* What a session asks about the rows of one statement, or of one operation of an ORM. */
import type { RowFacts } from '../../format/facts.js';
import type { WriteSet } from '../../format/write-set.js';
import { type KeyedTable, type RowRead, TableFacts } from '../../tracking/row-rules.js';
import type { SqlStep } from '../reach.js';
import type { StatementResult } from './result-rows.js';

/** Both are called before the statement is sent. */
export interface RowAnalysis {
  /** Gives nothing if all its tables count as a whole. */
  toRead(parameters: unknown): RowsToRead | undefined;
  /** The result is empty if the statement has failed. */
  toWrite(parameters: unknown): (result: StatementResult) => WriteSet;
}

export interface RowsToRead {
  /** The names that count as a whole. */
  readonly whole: readonly string[];
  /** The tables that are read by row, with their signatures. */
  readonly tables: ReadonlyMap<string, number>;
  factsOf(result: StatementResult): Map<string, RowFacts>;
}

/** A table counts as a whole if it is in `opaque`, or if the step also reaches it through a view, a function or the like. */
export function rowsToRead(
  { indirect, writes }: SqlStep,
  tables: readonly KeyedTable[],
  opaque: Iterable<string>,
  readsOf: (result: StatementResult) => Iterable<readonly [KeyedTable, RowRead]>,
): RowsToRead | undefined {
  if (indirect === undefined || writes.length > 0) return undefined;
  const whole = new Set([...indirect, ...opaque]);
  const byRow = tables.filter(({ name }) => !whole.has(name));
  if (whole.size + byRow.length === 0) return undefined;
  return {
    whole: [...whole],
    tables: new Map(byRow.map(({ name, signature }) => [name, signature])),
    factsOf(result) {
      const found = new Map(byRow.map((table) => [table.name, new TableFacts(table)]));
      for (const [{ name }, read] of readsOf(result)) found.get(name)?.addRead(read);
      return found;
    },
  };
}
