/* The sources that one block of a query can name, and what the query has been found to do with each. */
import type { Equality } from '../description.js';
import { type ColumnRef, UNPROVEN, type ValueRef } from './expressions.js';
import type { RowTable } from './row-table.js';
import type { FromSource } from './select-syntax.js';

/**
 * How a column is used. A `SHOWN` one only gives values. One that `DECIDES` can change which rows of its own table show, or
 * their order. One that `FILTERS` can also change which rows of other tables do.
 */
export const UNUSED = 0;
export const SHOWN = 1;
export const DECIDES = 2;
export const FILTERS = 3;

/** The values that a column is fixed to: those of the text and its parameters, or those of a column of the result. */
export type Fixed = { readonly refs: readonly ValueRef[] } | { readonly output: string };

export class QuerySource {
  /** The highest use of each column, with `*` for all of them. */
  readonly uses = new Map<string, number>();
  /** The highest use of any column. */
  use = UNUSED;
  readonly fixed = new Map<string, Fixed>();
  /** The name in the result of each column that is there as it is. */
  readonly outputs = new Map<string, string>();
  isNullable: boolean;

  constructor(
    readonly syntax: FromSource,
    readonly table: RowTable | undefined,
    /** Its columns, if they are all known. */
    readonly columns: readonly string[] | undefined,
  ) {
    this.isNullable = syntax.isLeftJoined;
  }

  mayHave(column: string): boolean {
    return this.columns?.includes(column) ?? true;
  }

  equalityOf(column: string): Equality | null | undefined {
    return this.table?.columns.get(column)?.equality;
  }

  /** A name that is no column may be a function of the whole row. */
  noteUse(column: string, use: number): void {
    const name = this.mayHave(column) ? column : '*';
    this.uses.set(name, Math.max(this.uses.get(name) ?? UNUSED, use));
    this.use = Math.max(this.use, use);
  }
}

export class QueryScope {
  readonly sources = new Map<string, QuerySource>();

  constructor(
    readonly outer: QueryScope | undefined,
    private readonly commonTables: ReadonlyMap<string, unknown> = new Map(),
  ) {}

  isCommonTable(name: string): boolean {
    return this.commonTables.has(name) || this.outer?.isCommonTable(name) === true;
  }

  /** Names are compared in lower case, so an alias must not hide another. */
  add(source: QuerySource): void {
    if (this.named(source.syntax.alias)) throw UNPROVEN;
    this.sources.set(source.syntax.alias, source);
  }

  has(source: QuerySource): boolean {
    return this.sources.get(source.syntax.alias) === source;
  }

  /** The source that a column is sure to be of. */
  resolve({ qualifier, name }: ColumnRef): QuerySource | undefined {
    const found =
      qualifier === undefined
        ? [...this.sources.values()].filter((source) => source.mayHave(name))
        : [this.named(qualifier)];
    if (found.length === 0) return this.outer?.resolve({ name });
    return found.length === 1 && found[0]?.columns?.includes(name) ? found[0] : undefined;
  }

  /** Notes a use in every source that a name may stand for, or be a column of. */
  noteUse({ qualifier, name }: ColumnRef, use: number): void {
    if (qualifier !== undefined) return this.named(qualifier)?.noteUse(name, use);
    for (const [alias, source] of this.sources) {
      if (name === '*' || source.mayHave(name)) source.noteUse(name, use);
      if (alias === name && !source.columns?.includes(name)) source.noteUse('*', use);
    }
    if (name !== '*') this.outer?.noteUse({ name }, use);
  }

  private named(alias: string): QuerySource | undefined {
    return this.sources.get(alias) ?? this.outer?.named(alias);
  }
}
