import { groupBy } from '../../util/group-by.js';

/** The rows that a statement has given, as objects. */
export class ResultRows {
  /** The keys of a row, by their lower case. */
  private readonly keys: Map<string, string[]>;

  private constructor(private readonly rows: readonly Record<string, unknown>[]) {
    this.keys = groupBy(Object.keys(rows[0] ?? {}), (key) => key.toLowerCase());
  }

  /** Gives nothing for a result of any other form. */
  static of(rows: unknown): ResultRows | undefined {
    const isRow = (row: unknown): boolean =>
      typeof row === 'object' && row !== null && !Array.isArray(row);
    return Array.isArray(rows) && rows.every(isRow)
      ? new ResultRows(rows as Record<string, unknown>[])
      : undefined;
  }

  /** A column's value in each row, unless the rows lack it. */
  valuesOf(name: string): unknown[] | undefined {
    const keys = this.keys.get(name);
    return this.rows.length === 0
      ? []
      : keys?.length === 1
        ? this.rows.map((row) => row[keys[0]])
        : undefined;
  }
}
