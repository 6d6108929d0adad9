/* The sources that one block of a query can name, and what the query has been found to do with each. */
import type { Equality } from '../description.js';
import { type ColumnRef, type SqlExpression, UNPROVEN, type ValueRef } from './expressions.js';
import type { ResultColumn } from './result-rows.js';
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
export type Fixed = { readonly refs: readonly ValueRef[] } | { readonly output: ResultColumn };

export class QuerySource {
  /** The highest use of each column, with `*` for all of them. */
  readonly uses = new Map<string, number>();
  /** The highest use of any column. */
  use = UNUSED;
  readonly fixed = new Map<string, Fixed>();
  /** The columns that reach the result as they are. */
  readonly outputs = new Map<string, ResultColumn>();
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

  /** Names are compared in lower case, so an alias may hide an outer one only if both are quoted and spelt alike. */
  add(source: QuerySource): void {
    const { alias, quotedAlias } = source.syntax;
    const hidden = this.named(alias);
    if (
      hidden &&
      (this.has(hidden) || quotedAlias === undefined || quotedAlias !== hidden.syntax.quotedAlias)
    )
      throw UNPROVEN;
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

  /** Whether a name that is taken for one of this block's columns could also be one of an outer block's. */
  mayMeanOuter({ columns, subqueries }: SqlExpression): boolean {
    const outer: QuerySource[] = [];
    for (let scope = this.outer; scope; scope = scope.outer) outer.push(...scope.sources.values());
    const isOuterToo = (column: ColumnRef): boolean => {
      const own = this.resolve(column);
      const isMeant = (source: QuerySource): boolean =>
        column.qualifier === undefined
          ? source.mayHave(column.name)
          : source.syntax.alias === column.qualifier;
      return own !== undefined && this.has(own) && outer.some(isMeant);
    };
    return outer.length > 0 && (subqueries.length > 0 || columns.some(isOuterToo));
  }

  /** What a lateral source can name. */
  before(source: QuerySource): QueryScope {
    const scope = new QueryScope(this.outer);
    for (const [alias, each] of this.sources) {
      if (each === source) break;
      scope.sources.set(alias, each);
    }
    return scope;
  }

  /** Notes a use in every source that a name may stand for, or be a column of. */
  noteUse({ qualifier, name }: ColumnRef, use: number): void {
    if (qualifier !== undefined) return this.noteQualified(qualifier, name, use, false);
    for (const [alias, source] of this.sources) {
      if (name === '*' || source.mayHave(name)) source.noteUse(name, use);
      if (alias === name && !source.columns?.includes(name)) source.noteUse('*', use);
    }
    if (name !== '*') this.outer?.noteUse({ name }, use);
  }

  /** MySQL and SQLite look further out for a column that the nearest source of that alias lacks. */
  private noteQualified(alias: string, name: string, use: number, isHidden: boolean): void {
    const source = this.sources.get(alias);
    if (source && (!isHidden || source.mayHave(name))) source.noteUse(name, use);
    if (source && (name === '*' || source.columns?.includes(name))) return;
    this.outer?.noteQualified(alias, name, use, isHidden || source !== undefined);
  }

  private named(alias: string): QuerySource | undefined {
    return this.sources.get(alias) ?? this.outer?.named(alias);
  }
}
