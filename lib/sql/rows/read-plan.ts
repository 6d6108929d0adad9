/*
 * Finds what a query does with each table that it names, in the terms of the rules (tracking/row-rules.ts). It goes from the
 * outermost block inwards, and in a block from the last source to the first, so that all the uses of a source are known
 * before the source itself is looked at. Beyond the plain conditions, it knows these:
 *
 * - An equality that must be true makes a left join an inner one, and passes a filter from one side to the other.
 * - A derived table's columns count only if the outer query uses them, and a left join of at most one row only if it is used.
 * - What only adds to rows that show anyway, as a left join or a subquery in the select list may, is filtered by the values
 *   that the result has for the other side of its equality. That rests on the result alone, and on no foreign key.
 */
import { groupBy } from '../../util/group-by.js';
import type { Schema } from '../schema.js';
import {
  type ColumnRef,
  type SqlExpression,
  type TokenRange,
  type TokenReader,
  UNPROVEN,
} from './expressions.js';
import { fixColumns, linksOf, passOutput } from './fixed-columns.js';
import { DECIDES, FILTERS, QueryScope, QuerySource, SHOWN, UNUSED } from './query-scope.js';
import type { ResultColumn } from './result-rows.js';
import { type RowTable, rowTableOf } from './row-table.js';
import {
  type FromSource,
  parseQuery,
  type SelectBlock,
  type SelectItem,
  type SelectQuery,
} from './select-syntax.js';

/** One naming of a table that can be followed by row. */
export interface Mention {
  readonly table: RowTable;
  readonly source: QuerySource;
  readonly countsHiddenRows: boolean;
  /** Whether it adds at most one row to each row that shows, by its id. If each has one, no other row of it matters. */
  readonly completesRows: boolean;
}

export interface ReadPlan {
  readonly mentions: readonly Mention[];
  /** The names of the tables that count as a whole. */
  readonly whole: ReadonlySet<string>;
}

/** What the query around a block asks of it. */
interface BlockContext {
  /** The use of each of its columns. */
  readonly uses: ReadonlyMap<string, number>;
  /** Where one of its own columns is in the statement's result. There is no such function unless its rows get there one by one. */
  readonly outputOf?: (column: ResultColumn) => ResultColumn | undefined;
  readonly countsHiddenRows: boolean;
  readonly isLimited: boolean;
  /** The block whose rows it only adds to. */
  readonly addsTo?: QueryScope;
}

/** For a query of which all counts, and nothing shows. */
const OPAQUE: BlockContext = {
  uses: new Map([['*', FILTERS]]),
  countsHiddenRows: true,
  isLimited: true,
};
/** A result's names are cut to this length by PostgreSQL, so that two may become one. */
const LONGEST_NAME = 63;
const MAX_SOURCES = 128;

export function planRead(reader: TokenReader, schema: Schema): ReadPlan {
  const planner = new ReadPlanner(reader, schema);
  const outputOf = ({ name, place }: ResultColumn): ResultColumn => ({
    name: Buffer.byteLength(name ?? '') < LONGEST_NAME ? name : undefined,
    place,
  });
  planner.query(
    [0, reader.tokens.length],
    undefined,
    { uses: new Map([['*', SHOWN]]), outputOf, countsHiddenRows: false, isLimited: false },
    true,
  );
  return planner;
}

class ReadPlanner implements ReadPlan {
  readonly mentions: Mention[] = [];
  readonly whole = new Set<string>();
  private readonly parsed = new Map<number, SelectQuery>();
  private sources = 0;

  constructor(
    private readonly reader: TokenReader,
    private readonly schema: Schema,
  ) {}

  query(
    range: TokenRange,
    outer: QueryScope | undefined,
    context: BlockContext,
    isOutermost = false,
  ): void {
    const { commonTables, block, parts } = this.parse(range);
    const scope = new QueryScope(outer, commonTables);
    for (const name of commonTables.keys())
      if (this.schema.find({ name }, true).length > 0) throw UNPROVEN;
    for (const part of [...commonTables.values(), ...parts]) this.query(part, scope, OPAQUE);
    if (block)
      this.block(block, scope, {
        ...context,
        countsHiddenRows:
          context.countsHiddenRows || block.hasOffset || (block.hasLimit && !isOutermost),
      });
  }

  private parse(range: TokenRange): SelectQuery {
    // A union's first part begins where the union does.
    const id = range[0] * (this.reader.tokens.length + 1) + range[1];
    const query = this.parsed.get(id) ?? parseQuery(this.reader, range);
    this.parsed.set(id, query);
    return query;
  }

  private block(block: SelectBlock, around: QueryScope, given: BlockContext): void {
    const scope = new QueryScope(around);
    for (const source of block.sources) scope.add(this.sourceOf(source, around));
    const sources = [...scope.sources.values()];
    const outputOf = block.isGrouped ? undefined : given.outputOf;
    const context = {
      ...given,
      outputOf,
      isLimited: given.isLimited || block.hasLimit,
      countsHiddenRows: given.countsHiddenRows || block.hasOtherJoins,
    };
    // An `ON` sees only some sources of its block, so a name in it may mean an outer column after all.
    for (const { on } of block.sources) if (on && scope.mayMeanOuter(on)) throw UNPROVEN;
    if (outputOf) noteOutputs(block.items, scope, outputOf);
    fixColumns(block, scope, context.addsTo);

    const orderUse = context.isLimited ? FILTERS : DECIDES;
    const ownUseOf = ownUses(block, orderUse);
    for (const item of block.items) this.item(item, ownUseOf(item), scope, context);
    if (block.order) this.use(block.order, orderUse, scope);
    for (const expression of [block.where, ...block.others])
      if (expression) this.use(expression, FILTERS, scope);
    for (const source of sources.toReversed())
      this.source(source, scope, context, block.hasOtherJoins);
  }

  private sourceOf(syntax: FromSource, around: QueryScope): QuerySource {
    const { table: ref, query, isRenamed } = syntax;
    if (++this.sources > MAX_SOURCES) throw UNPROVEN;
    if (query !== undefined) {
      const names = isRenamed ? undefined : this.parse(query).block?.items.map(({ name }) => name);
      return new QuerySource(
        syntax,
        undefined,
        names?.every((name): name is string => name !== undefined && name !== '*')
          ? names
          : undefined,
      );
    }
    const isTable =
      ref !== undefined && !(ref.schema === undefined && around.isCommonTable(ref.name));
    const tables = isTable ? this.schema.find(ref) : [];
    // What looks like an unknown table may be a keyword in front of a real one.
    if (isTable && tables.length === 0) throw UNPROVEN;
    const table = tables.length === 1 ? rowTableOf(tables[0]) : undefined;
    if (table === undefined) for (const { name } of tables) this.whole.add(name);
    return new QuerySource(syntax, table, table && [...table.columns.keys()]);
  }

  private item(
    item: SelectItem,
    ownUse: number,
    scope: QueryScope,
    { uses, outputOf }: BlockContext,
  ): void {
    const { column } = item;
    if (column?.name !== '*') {
      const asked = [...uses].filter(
        ([name]) => item.name === undefined || name === item.name || name === '*',
      );
      const use = Math.max(ownUse, ...asked.map(([, each]) => each));
      if (use > UNUSED) this.use(item, use, scope, outputOf !== undefined && use < FILTERS);
      return;
    }
    if (ownUse > UNUSED) scope.noteUse(column, ownUse);
    for (const source of starred(column, scope))
      for (const [name, each] of uses)
        if (name === '*' || source.mayHave(name)) source.noteUse(name, each);
  }

  private use(
    { columns, subqueries, mayAggregate }: SqlExpression,
    use: number,
    scope: QueryScope,
    onlyAdds = false,
  ): void {
    for (const column of columns) {
      // An aggregate of an outer column belongs to the outer block.
      const source = mayAggregate ? scope.resolve(column) : undefined;
      if (source && !scope.has(source)) throw UNPROVEN;
      scope.noteUse(column, use);
    }
    for (const subquery of subqueries)
      this.query(subquery, scope, { ...OPAQUE, addsTo: onlyAdds ? scope : undefined });
  }

  private source(
    source: QuerySource,
    scope: QueryScope,
    context: BlockContext,
    hasOtherJoins: boolean,
  ): void {
    const { table, syntax } = source;
    const isOptional = source.isNullable && !hasOtherJoins;
    const links = isOptional ? linksOf(source, scope) : [];
    const unique = links.find(
      ({ column, other }) =>
        table?.keys.get(column)?.isUnique &&
        source.equalityOf(column) !== 'text' &&
        other.source.equalityOf(other.column) === source.equalityOf(column),
    );
    if (unique && source.use === UNUSED) return;
    // Where hidden rows count, so does the number of rows that a join makes of each.
    const onlyAdds =
      isOptional && source.use < FILTERS && (unique !== undefined || !context.countsHiddenRows);
    const countsHiddenRows =
      context.countsHiddenRows || (source.isNullable && source.use === FILTERS);
    const addsToResult = onlyAdds && context.outputOf !== undefined;
    if (addsToResult) for (const link of links) passOutput(source, link);
    if (syntax.on) this.use(syntax.on, onlyAdds ? DECIDES : FILTERS, scope);
    if (table)
      this.mentions.push({
        table,
        source,
        countsHiddenRows,
        completesRows: addsToResult && unique?.column === table.id,
      });
    if (syntax.query === undefined) return;
    const uses = new Map(syntax.isRenamed ? [['*', source.use]] : source.uses);
    // Its `ON` hides rows of the derived table, and with them the values by which the tables in it would be filtered.
    if (syntax.on) for (const [name, use] of uses) if (use === DECIDES) uses.set(name, FILTERS);
    const outputOf =
      context.outputOf && !syntax.isRenamed
        ? ({ name }: ResultColumn): ResultColumn | undefined =>
            name === undefined ? undefined : source.outputs.get(name)
        : undefined;
    const addsTo = syntax.isLateral && addsToResult ? scope : context.addsTo;
    this.query(syntax.query, syntax.isLateral ? scope.before(source) : scope.outer, {
      uses,
      outputOf,
      countsHiddenRows,
      isLimited: context.isLimited,
      addsTo,
    });
  }
}

function starred({ qualifier }: ColumnRef, scope: QueryScope): QuerySource[] {
  if (qualifier === undefined) return [...scope.sources.values()];
  const source = scope.sources.get(qualifier);
  if (source === undefined) throw UNPROVEN;
  return [source];
}

/** How each item is used by its block's own clauses, which may name it. */
function ownUses(block: SelectBlock, orderUse: number): (item: SelectItem) => number {
  if (block.isDistinct || block.isGrouped) return () => FILTERS;
  const bareNames = (expressions: readonly (SqlExpression | undefined)[]): Set<string> =>
    new Set(
      expressions.flatMap(
        (each) =>
          each?.columns
            .filter(({ qualifier }) => qualifier === undefined)
            .map(({ name }) => name) ?? [],
      ),
    );
  const conditions = [block.where, ...block.others, ...block.sources.map(({ on }) => on)];
  const [ordering, filtering] = [bareNames([block.order]), bareNames(conditions)];
  // SQLite lets even a subquery in a clause name an item.
  const mayBeNamed = [block.order, ...conditions].some((each) => each?.subqueries.length);
  return ({ name, column, columns }) => {
    // An item with no known name may end in an alias that lacks its `AS`.
    const alias = name ?? columns.at(-1)?.name;
    const isRenamed = alias !== undefined && alias !== column?.name;
    if (isRenamed && (filtering.has(alias) || mayBeNamed)) return FILTERS;
    const isOrdering =
      block.ordersByNumber ||
      (name === undefined ? !column && ordering.size > 0 : ordering.has(name));
    return isOrdering ? orderUse : UNUSED;
  };
}

/** Notes which columns reach the result as they are: at a known place, or under a name that no other item can have. */
function noteOutputs(
  items: readonly SelectItem[],
  scope: QueryScope,
  outputOf: NonNullable<BlockContext['outputOf']>,
): void {
  const named: [name: string, source?: QuerySource, column?: string, index?: number][] = [];
  const hasStar = items.some(({ column }) => column?.name === '*');
  let areNamesKnown = true;
  items.forEach(({ name, column, columns, subqueries, mayAggregate }, index) => {
    if (column?.name === '*') {
      for (const source of starred(column, scope)) {
        areNamesKnown &&= source.columns !== undefined;
        for (const each of source.columns ?? []) named.push([each, source, each]);
      }
    } else if (name !== undefined)
      named.push([name, column && scope.resolve(column), column?.name, index]);
    // The database names such an item after a part of it.
    else if (subqueries.length > 0 || mayAggregate) areNamesKnown = false;
    else for (const each of columns) named.push([each.name]);
  });
  for (const [name, alike] of groupBy(named, ([each]) => each)) {
    for (const [, source, column, index] of alike) {
      const output = outputOf({
        name: areNamesKnown && alike.length === 1 ? name : undefined,
        place: hasStar || index === undefined ? undefined : [index, items.length],
      });
      if (
        source &&
        scope.has(source) &&
        column &&
        (output?.name ?? output?.place) &&
        !source.outputs.get(column)?.name
      )
        source.outputs.set(column, output);
    }
  }
}
