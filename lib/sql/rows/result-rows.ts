import { groupBy } from '../../util/group-by.js';

/** What a statement has given. Rows that are arrays come with the names of their columns. */
export interface StatementResult {
  readonly rows?: unknown;
  readonly columns?: readonly string[];
}

/** Where a column of a table is in a result. */
export interface ResultColumn {
  /** In lower case. Left out if another column may have the same name. */
  readonly name?: string;
  /** Its place, and how many columns there are, where the text tells that. */
  readonly place?: readonly [index: number, width: number];
}

export class ResultRows {
  /** The places or the keys of a row, by the lower case of their names. */
  private readonly keys: Map<string, (readonly [name: string, key: string | number])[]>;

  private constructor(
    private readonly rows: readonly Record<string | number, unknown>[],
    private readonly columns: readonly string[] | undefined,
  ) {
    const keys =
      columns?.map((name, index) => [name, index] as const) ??
      Object.keys(rows[0] ?? {}).map((name) => [name, name] as const);
    this.keys = groupBy<string, readonly [string, string | number]>(keys, ([name]) =>
      name.toLowerCase(),
    );
  }

  /** Gives nothing for a result of any other form. */
  static of({ rows, columns }: StatementResult): ResultRows | undefined {
    const isRow = (row: unknown): boolean =>
      typeof row === 'object' && row !== null && Array.isArray(row) === (columns !== undefined);
    return Array.isArray(rows) && rows.every(isRow)
      ? new ResultRows(rows as Record<string, unknown>[], columns)
      : undefined;
  }

  /** A column's value in each row, unless the rows lack it. */
  valuesOf({ name, place }: ResultColumn): unknown[] | undefined {
    const named = name === undefined ? undefined : this.keys.get(name);
    const key =
      place && place[1] === this.columns?.length
        ? place[0]
        : named?.length === 1
          ? named[0][1]
          : undefined;
    if (this.rows.length === 0) return [];
    return key === undefined ? undefined : this.rows.map((row) => row[key]);
  }
}
