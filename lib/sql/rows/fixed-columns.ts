/* Finds the columns that a block's conditions fix to known values, directly or through equalities with other columns. */
import type { Comparison } from './expressions.js';
import type { QueryScope, QuerySource } from './query-scope.js';
import type { SelectBlock } from './select-syntax.js';

/** An equality of one of a source's columns with a column of another source. */
export interface ColumnLink {
  readonly column: string;
  readonly other: { readonly source: QuerySource; readonly column: string };
}

/** `addsTo` is a block whose rows this one only adds to, so that only the values in its result matter. */
export function fixColumns(
  { where, hasOtherJoins }: SelectBlock,
  scope: QueryScope,
  addsTo: QueryScope | undefined,
): void {
  const sources = [...scope.sources.values()];
  const terms: [QuerySource, Comparison][] = [];
  const take = (comparisons: readonly Comparison[], only?: QuerySource): void => {
    for (const comparison of comparisons) {
      const source = scope.resolve(comparison.column);
      if (source === undefined || !scope.has(source) || (only && source !== only)) continue;
      terms.push([source, comparison]);
      if (!only && !hasOtherJoins) source.isNullable = false;
    }
  };
  if (hasOtherJoins) for (const source of sources) source.isNullable = true;
  take(where?.comparisons ?? []);
  // The condition of a left join holds only for its own source, since the other rows show even where it is false.
  for (const source of sources.toReversed())
    take(source.syntax.restrictions, source.isNullable ? source : undefined);

  for (const [source, term] of terms)
    if ('values' in term && !source.fixed.has(term.column.name))
      source.fixed.set(term.column.name, { refs: term.values });
  const links = terms.flatMap(([source, term]) =>
    linkOf(term, scope).map((link) => [source, link] as const),
  );
  for (let pass = 0; pass < sources.length; pass++) {
    for (const [source, { column, other }] of links) {
      const fixed = other.source.fixed.get(other.column);
      const isAlike =
        source.equalityOf(column) &&
        source.equalityOf(column) === other.source.equalityOf(other.column);
      if (fixed && isAlike && !source.fixed.has(column)) source.fixed.set(column, fixed);
    }
  }
  for (const [source, link] of links) if (addsTo?.has(link.other.source)) passOutput(source, link);
}

/** The equalities with other sources in a source's own `ON`. */
export function linksOf(source: QuerySource, scope: QueryScope): ColumnLink[] {
  const own =
    source.syntax.on?.comparisons.filter(({ column }) => scope.resolve(column) === source) ?? [];
  return own
    .flatMap((comparison) => linkOf(comparison, scope))
    .filter(({ other }) => other.source !== source && scope.has(other.source));
}

/** Fixes a column to the values that the result has for the other side. A text may equal a number in many spellings. */
export function passOutput(source: QuerySource, { column, other }: ColumnLink): void {
  const output = other.source.outputs.get(other.column);
  const isComparable =
    source.equalityOf(column) !== 'text' || other.source.equalityOf(other.column) === 'text';
  if (output !== undefined && isComparable && !source.fixed.has(column))
    source.fixed.set(column, { output });
}

function linkOf(comparison: Comparison, scope: QueryScope): ColumnLink[] {
  const source = 'other' in comparison ? scope.resolve(comparison.other) : undefined;
  return source && 'other' in comparison
    ? [{ column: comparison.column.name, other: { source, column: comparison.other.name } }]
    : [];
}
