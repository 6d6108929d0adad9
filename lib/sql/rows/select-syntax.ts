/*
 * Reads a query into its blocks, sources and clauses, and throws `UNPROVEN` at anything else.
 *
 * It is no library's parser, since none that we know of has the three dialects, suits an MIT package, loads at once under
 * CommonJS and is small: the PEG grammars are megabytes and backtrack, and the exact ones are for PostgreSQL alone. Nor is
 * a grammar needed. A shape that is not recognised here only falls back to its tables, and every token is visited a
 * bounded number of times, since brackets nest only so deep.
 */
import type { TableRef } from '../description.js';
import { words } from '../dialects/dialect.js';
import {
  type ColumnRef,
  type Comparison,
  type SqlExpression,
  type TokenRange,
  type TokenReader,
  UNPROVEN,
} from './expressions.js';

export interface Condition extends SqlExpression {
  readonly comparisons: readonly Comparison[];
}

export interface SelectItem extends SqlExpression {
  /** The name of its column in the result, where the text gives one. */
  readonly name?: string;
  /** Set if it is one column, or all of them. */
  readonly column?: ColumnRef;
}

export interface FromSource {
  readonly alias: string;
  /** The alias in its own case, if it is given and quoted. */
  readonly quotedAlias?: string;
  /** A source that has neither is a function. */
  readonly table?: TableRef;
  readonly query?: TokenRange;
  /** Whether its columns have been given other names. */
  readonly isRenamed: boolean;
  readonly isLateral: boolean;
  readonly isLeftJoined: boolean;
  readonly on?: Condition;
  /** What holds for each of its rows that is joined at all, whatever the other joins are. */
  readonly restrictions: Comparison[];
}

export interface SelectBlock {
  readonly items: readonly SelectItem[];
  readonly sources: readonly FromSource[];
  /** Whether it has a right or full join, or a join in brackets. Any of its sources may then be null. */
  readonly hasOtherJoins: boolean;
  readonly where?: Condition;
  readonly order?: SqlExpression;
  /** All else that has columns: groups, windows, `DISTINCT ON`, limits, and the arguments of functions in `FROM`. */
  readonly others: readonly SqlExpression[];
  /** Whether `ORDER BY` names an item by its number. */
  readonly ordersByNumber: boolean;
  readonly isDistinct: boolean;
  /** Whether a row of its result may be made of several rows, or of a part of one. */
  readonly isGrouped: boolean;
  readonly hasLimit: boolean;
  readonly hasOffset: boolean;
}

/** It is one block, or has other queries as its parts, as a union does. */
export interface SelectQuery {
  readonly commonTables: ReadonlyMap<string, TokenRange>;
  readonly block?: SelectBlock;
  readonly parts: readonly TokenRange[];
}

const SET_OPERATORS = words('union intersect except');
const CLAUSES = words(
  'from where group having window order limit offset fetch for lock procedure qualify',
);
const JOIN_WORDS = words('join inner cross left right full outer natural straight_join');
const NO_ALIAS = words('on using use force ignore indexed not partition tablesample with as for');
const MODIFIERS = /^(sql_\w+|high_priority|straight_join|distinctrow|top)$/;

export function parseQuery(reader: TokenReader, [from, to]: TokenRange): SelectQuery {
  const commonTables = new Map<string, TokenRange>();
  if (reader.text(from) === 'with') {
    from += reader.text(from + 1) === 'recursive' ? 1 : 0;
    do {
      const name = reader.name(from + 1);
      const body = reader.find(
        [reader.find([from + 2, to], (text) => text === 'as'), to],
        (text) => text === '(',
      );
      if (name === undefined || commonTables.has(name)) throw UNPROVEN;
      commonTables.set(name, reader.inside(body));
      from = reader.after(body);
    } while (reader.text(from) === ',');
  }
  const parts: TokenRange[] = [];
  for (let at = from; at < to;) {
    const end = reader.find([at, to], (text) => SET_OPERATORS.has(text));
    if (at === from && end === to && reader.text(at) === 'select')
      return { commonTables, parts, block: parseBlock(reader, [at, to]) };
    if (reader.text(at) === 'select') parts.push([at, end]);
    else if (reader.expression([reader.after(at), end]).subqueries.length === 0)
      parts.push(reader.inside(at));
    else throw UNPROVEN;
    at = end + (['all', 'distinct'].includes(reader.text(end + 1)) ? 2 : 1);
  }
  return { commonTables, parts };
}

const conditionOf = (reader: TokenReader, range: TokenRange): Condition => ({
  ...reader.expression(range),
  comparisons: reader.comparisons(range),
});

export function parseItems(reader: TokenReader, range: TokenRange): SelectItem[] {
  return reader.split(range).map(([from, to]) => {
    if (to === from + 1 && reader.text(from) === '*')
      return { columns: [], subqueries: [], mayAggregate: false, column: { name: '*' } };
    const hasAs = to - from > 2 && reader.text(to - 2) === 'as';
    const hasAlias =
      hasAs ||
      (to - from > 1 &&
        reader.tokens[to - 1].kind === 'name' &&
        reader.column([from, to - 1]) !== undefined &&
        reader.text(from) !== 'not' &&
        reader.tokens[from].kind === 'name');
    const body: TokenRange = [from, hasAs ? to - 2 : hasAlias ? to - 1 : to];
    const column = reader.column(body);
    // A string at the end may name the item, in MySQL and SQLite.
    if ((hasAlias && reader.name(to - 1) === undefined) || reader.isString(to - 1)) throw UNPROVEN;
    return {
      ...reader.expression(body),
      column,
      name: hasAlias ? reader.name(to - 1) : column?.name,
    };
  });
}

/** Whether a word begins a clause that is known here. Some of these words may also name a column, without quotes. */
function isClause(reader: TokenReader, word: string, [at, to]: TokenRange, place: number): boolean {
  if (word === 'from') return place === 1;
  if (word === 'window') return reader.text(at + 1) === 'as' && reader.text(at + 2) === '(';
  if (word === 'offset') return at < to && reader.tokens[at].kind === 'value';
  if (word === 'fetch') return ['first', 'next'].includes(reader.text(at));
  return !['for', 'lock', 'procedure', 'qualify'].includes(word);
}

function parseBlock(reader: TokenReader, [from, to]: TokenRange): SelectBlock {
  const others: SqlExpression[] = [];
  const isDistinct = reader.text(++from) === 'distinct';
  if (isDistinct || reader.text(from) === 'all') from++;
  const isDistinctOn = isDistinct && reader.text(from) === 'on';
  if (isDistinctOn) {
    others.push(reader.expression(reader.inside(from + 1)));
    from = reader.after(from + 1);
  }
  if (MODIFIERS.test(reader.text(from))) throw UNPROVEN;

  const beginsClause = (text: string, at: number): boolean =>
    CLAUSES.has(text) &&
    !['as', 'within'].includes(reader.text(at - 1)) &&
    !(text === 'from' && reader.text(at - 1) === 'distinct');
  const clauses = new Map<string, TokenRange>();
  for (let [name, at] = ['select', from]; at <= to;) {
    const end = reader.find([at, to], beginsClause);
    if (clauses.has(name) || !isClause(reader, name, [at, end], clauses.size)) throw UNPROVEN;
    clauses.set(name, [at + Number(reader.text(at) === 'by'), end]);
    [name, at] = [reader.text(end), end + 1];
  }
  const items = parseItems(reader, clauses.get('select') as TokenRange);
  const joins = new JoinReader(reader, others);
  const [tables, where, order, limit] = ['from', 'where', 'order', 'limit'].map((name) =>
    clauses.get(name),
  );
  if (tables) joins.read(tables);
  for (const [name, range] of clauses)
    if (!['select', 'from', 'where', 'order'].includes(name)) others.push(reader.expression(range));
  const sorting = order && reader.expression(order);
  const isNumber = ([at, end]: TokenRange): boolean =>
    reader
      .expression([at, end])
      .columns.every(({ name }) => /^(asc|desc|nulls|first|last)$/.test(name)) ||
    reader.tokens[at].kind === 'value';
  return {
    items,
    sources: joins.sources,
    hasOtherJoins: joins.hasOtherJoins,
    where: where && conditionOf(reader, where),
    order: sorting,
    others,
    ordersByNumber: order !== undefined && reader.split(order).some(isNumber),
    isDistinct,
    isGrouped:
      isDistinctOn ||
      ['group', 'having', 'window'].some((name) => clauses.has(name)) ||
      [...items, sorting].some((each) => each?.mayAggregate),
    hasLimit: ['limit', 'fetch', 'offset'].some((name) => clauses.has(name)),
    hasOffset: clauses.has('offset') || (limit !== undefined && reader.split(limit).length > 1),
  };
}

/** Reads a table's name, and gives the place after it. */
export function tableAt(reader: TokenReader, at: number): [TableRef, end: number] {
  const isQualified = reader.text(at + 1) === '.';
  const [schema, name] = isQualified
    ? [reader.name(at), reader.name(at + 2)]
    : [undefined, reader.name(at)];
  if (name === undefined || (isQualified && reader.text(at + 3) === '.')) throw UNPROVEN;
  return [{ schema, name }, at + (isQualified ? 3 : 1)];
}

class JoinReader {
  readonly sources: FromSource[] = [];
  hasOtherJoins = false;

  constructor(
    private readonly reader: TokenReader,
    private readonly others: SqlExpression[],
  ) {}

  read([at, to]: TokenRange): void {
    const { reader } = this;
    const beginsJoin = (text: string, place: number): boolean =>
      text === ',' ||
      (JOIN_WORDS.has(text) && (reader.text(place + 1) !== '(' || text.endsWith('join')));
    while (at < to) {
      const joinWords = new Set<string>();
      for (; at < to && (reader.text(at) === ',' || JOIN_WORDS.has(reader.text(at))); at++)
        joinWords.add(reader.text(at));
      const end = reader.find([at, to], beginsJoin);
      this.hasOtherJoins ||= joinWords.has('right') || joinWords.has('full');
      if (joinWords.has('natural'))
        this.others.push({ columns: [{ name: '*' }], subqueries: [], mayAggregate: false });
      this.readSource([at, end], joinWords);
      at = end;
    }
  }

  private readSource([at, to]: TokenRange, joinWords: ReadonlySet<string>): void {
    const { reader, others, sources } = this;
    const [isLeftJoined, first] = [joinWords.has('left'), sources.length];
    const isLateral = reader.text(at) === 'lateral';
    if (isLateral) at++;
    if (reader.text(at) === 'only') throw UNPROVEN;
    let [table, query]: [TableRef?, TokenRange?] = [];
    const isNested = reader.text(at) === '(' && !reader.isQuery(at + 1);
    if (isNested) this.read(reader.inside(at));
    else if (reader.text(at) === '(') query = reader.inside(at);
    if (reader.text(at) === '(') at = reader.after(at);
    else [table, at] = tableAt(reader, at);
    let alias = table?.name;
    if (table && at < to && reader.text(at) === '(') {
      others.push(reader.expression(reader.inside(at)));
      [table, at] = [undefined, reader.after(at)];
    }
    if (reader.text(at) === 'as' && at < to) at++;
    const hasAlias = at < to && reader.name(at) !== undefined && !NO_ALIAS.has(reader.text(at));
    if (hasAlias) alias = reader.name(at++);
    const quotedAlias =
      hasAlias && reader.tokens[at - 1].kind === 'name' ? reader.tokens[at - 1].text : undefined;
    const isRenamed = at < to && reader.text(at) === '(';
    if (isRenamed) at = reader.after(at);
    const kind = at < to ? reader.text(at) : 'none';
    if (!['on', 'using', 'none'].includes(kind) || (isRenamed && table) || (isNested && hasAlias))
      throw UNPROVEN;
    if (
      kind === 'on' &&
      reader.find([at + 1, to], (text) => text === 'on' || text === 'using') < to
    )
      throw UNPROVEN;
    // With no condition of its own, a left join may be one around the joins that follow.
    this.hasOtherJoins ||= isNested || (isLeftJoined && kind !== 'on') || joinWords.has('natural');
    const on = kind === 'on' ? conditionOf(reader, [at + 1, to]) : undefined;
    if (kind === 'using' || (isNested && on)) others.push(reader.expression([at + 1, to]));
    if (!isNested)
      sources.push({
        alias: alias ?? '',
        quotedAlias,
        restrictions: [],
        table,
        query,
        isRenamed,
        isLateral,
        isLeftJoined,
        on,
      });
    if (joinWords.has('right') || joinWords.has('full')) return;
    for (const { restrictions } of sources.slice(first))
      for (const each of on?.comparisons ?? []) restrictions.push(each);
  }
}
