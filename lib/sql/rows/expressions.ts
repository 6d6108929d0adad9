/*
 * What tracking by row needs to know of an expression: the columns and subqueries in it, and the equalities that hold
 * wherever it is true. It needs no tree, so an expression is read as a range of tokens, whose brackets are matched.
 */
import { type Dialect, words } from '../dialects/dialect.js';
import { isLiteral, type SqlToken } from '../sql-tokens.js';

export interface ColumnRef {
  readonly qualifier?: string;
  /** In lower case, or `*`. A keyword looks the same, and is no column of any table. */
  readonly name: string;
}

/** Literals and parameters are each counted from 0. With `isList`, a parameter is an array of values. */
export type ValueRef =
  null | { readonly literal: number } | { readonly parameter: number; readonly isList?: boolean };

/** What differs between two runs of statements that have one shape. */
export interface BoundValues {
  readonly parameters: readonly unknown[];
  /** As the text has them. */
  readonly literals: readonly string[];
}

export type Comparison = { readonly column: ColumnRef } & (
  { readonly values: readonly ValueRef[] } | { readonly other: ColumnRef }
);

export interface SqlExpression {
  readonly columns: readonly ColumnRef[];
  /** Where the text of each subquery begins and ends. */
  readonly subqueries: readonly TokenRange[];
  /** Whether it calls a function that may be an aggregate, a window function, or one that gives several rows. */
  readonly mayAggregate: boolean;
}

export type TokenRange = readonly [from: number, to: number];

/** Thrown for SQL whose shape is not known. Its tables then count as a whole. */
export const UNPROVEN = new Error('The statement has a shape that is not followed by row.');

const MAX_DEPTH = 64;
const OPENERS = new Map([
  [')', '('],
  [']', '['],
  ['end', 'case'],
]);
const SCALAR = words(`
  and or not in on when then else case between like is exists any all some distinct array row as by where from select
  cast coalesce nullif ifnull if lower upper length char_length concat abs round trim substr substring replace now extract date
  date_trunc greatest least varchar char numeric decimal json_build_object json_build_array jsonb_build_object json_object json_array`);
/** Words that mean something of their own, even where a column has that name. */
const NO_COLUMNS =
  /^(null|true|false|default|user|(current|session|system)_\w+|local(time|timestamp)|utc_\w+)$/;
/** Columns that no catalog lists, words that would hide a table or a query, and a full-text score, which depends on every row. */
const UNPROVEN_WORDS = words(
  'rowid _rowid_ _rowid oid ctid xmin xmax cmin cmax select table into against',
);
/** A condition that ends so has been cut at a column whose name is a keyword. */
const OPEN_END = /^(and|or|xor|not|on|where|[^\w)\]])$/;

export class TokenReader {
  /** For each bracket or `CASE`, the place of the token that closes it. */
  private readonly closers = new Map<number, number>();
  private readonly parameters = new Map<number, number>();
  private readonly literals = new Map<number, number>();
  /** How many `?` stand for parameters. */
  readonly questionMarks: number;

  constructor(
    readonly tokens: readonly SqlToken[],
    private readonly dialect: Dialect,
  ) {
    const open: number[] = [];
    tokens.forEach(({ kind }, at) => {
      const text = this.text(at);
      if (isLiteral(tokens[at])) this.literals.set(at, this.literals.size);
      const closes = OPENERS.get(text);
      if (text === '(' || text === '[' || text === 'case') open.push(at);
      else if (closes === this.text(open.at(-1) ?? -1)) this.closers.set(open.pop() as number, at);
      else if (kind === 'value' && tokens[at].text === '?' && dialect.questionMarks)
        this.parameters.set(at, this.parameters.size);
      // SQLite has other parameters too, which shift those that follow.
      const isOtherParameter =
        dialect.questionMarks &&
        (text === ':' ||
          text === '@' ||
          tokens[at].text[0] === '$' ||
          (kind === 'value' && this.parameters.has(at - 1)));
      if (open.length > MAX_DEPTH || text === ';' || isOtherParameter) throw UNPROVEN;
    });
    // A column named `end` would close a `CASE` too early.
    const count = (word: string): number => tokens.filter((_, at) => this.text(at) === word).length;
    if (open.length > 0 || (count('case') > 0 && count('case') !== count('end'))) throw UNPROVEN;
    this.questionMarks = this.parameters.size;
  }

  /** The keyword or sign at a place. It is empty for a quoted name, a value, or a word after a dot. */
  text(at: number): string {
    const token = this.tokens[at] as SqlToken | undefined;
    if (token?.kind === 'sign') return token.text;
    return token?.kind === 'word' &&
      !(at > 0 && this.tokens[at - 1].kind === 'sign' && this.tokens[at - 1].text === '.')
      ? token.text
      : '';
  }

  /** The name at a place, in lower case. */
  name(at: number): string | undefined {
    const token = this.tokens[at] as SqlToken | undefined;
    return token?.kind === 'word' || token?.kind === 'name' ? token.text.toLowerCase() : undefined;
  }

  /** The place after the token, or after all that it opens. */
  after(at: number): number {
    return (this.closers.get(at) ?? at) + 1;
  }

  /** The first place of a range, outside its brackets, that passes the test. Without one, it is the range's end. */
  find([from, to]: TokenRange, test: (text: string, at: number) => boolean): number {
    for (let at = from; at < to; at = this.after(at)) if (test(this.text(at), at)) return at;
    return to;
  }

  split([from, to]: TokenRange, separator = ','): TokenRange[] {
    const parts: TokenRange[] = [];
    let isInBetween = false;
    const separates = (text: string): boolean => {
      const isPartOfBetween = isInBetween && text === 'and';
      isInBetween = text === 'between' || (isInBetween && text !== 'and');
      return text === separator && !isPartOfBetween;
    };
    for (let at = from; at <= to;) {
      const end = this.find([at, to], separates);
      parts.push([at, end]);
      at = end + 1;
    }
    return parts;
  }

  /** What is in the brackets that open at a place. */
  inside(at: number): TokenRange {
    if (this.text(at) !== '(') throw UNPROVEN;
    return [at + 1, this.after(at) - 1];
  }

  isString(at: number): boolean {
    return this.tokens[at].kind === 'value' && this.tokens[at].text.endsWith("'");
  }

  isQuery(at: number): boolean {
    return ['select', 'with'].includes(this.text(at));
  }

  expression([from, to]: TokenRange): SqlExpression {
    const found = {
      columns: [] as ColumnRef[],
      subqueries: [] as TokenRange[],
      mayAggregate: false,
    };
    for (let at = from; at < to; at++) {
      const text = this.text(at);
      if (text === '(' && this.isQuery(at + 1)) {
        found.subqueries.push(this.inside(at));
        at = this.after(at) - 1;
      } else if (this.name(at) !== undefined) {
        const [column, end] = this.columnAt(at);
        if (UNPROVEN_WORDS.has(column.name) || (text === 'in' && this.text(end) !== '('))
          throw UNPROVEN;
        const isCall = end < to && this.text(end) === '(';
        found.mayAggregate ||=
          text === 'over' || (isCall && (column.qualifier !== undefined || !SCALAR.has(text)));
        if (!isCall) found.columns.push(column);
        at = end - 1;
      }
    }
    return found;
  }

  /** The column that a range is, and no more. */
  column(range: TokenRange): ColumnRef | undefined {
    const [from, to] = this.unwrap(range);
    if (from >= to || this.name(from) === undefined || NO_COLUMNS.test(this.text(from)))
      return undefined;
    const [column, end] = this.columnAt(from);
    return end === to ? column : undefined;
  }

  /** The value that a range is, and no more. */
  value(range: TokenRange): ValueRef | undefined {
    const [from, to] = this.unwrap(range);
    if (to !== from + 1) return undefined;
    const { kind, text } = this.tokens[from];
    if (this.text(from) === 'null') return null;
    const literal = this.literals.get(from);
    if (literal !== undefined) return { literal };
    if (kind !== 'value') return undefined;
    const parameter = /^\$\d+$/.test(text) ? Number(text.slice(1)) - 1 : this.parameters.get(from);
    return parameter === undefined ? undefined : { parameter };
  }

  /** The comparisons that hold for every row for which a condition is true. */
  comparisons(range: TokenRange): Comparison[] {
    const [from, to] = this.unwrap(range);
    if (OPEN_END.test(this.text(to - 1))) throw UNPROVEN;
    // MySQL takes `||` for OR, and XOR and an assignment bind more loosely than AND.
    const isUnclear = (text: string, at: number): boolean =>
      text === 'xor' ||
      (text === '|' && this.text(at + 1) === '|' && this.dialect.questionMarks === 'interpolated');
    if (this.isQuery(from) || this.find([from, to], isUnclear) < to) return [];
    const alternatives = this.split([from, to], 'or');
    if (alternatives.length > 1)
      return commonTo(alternatives.map((each) => this.comparisons(each)));
    const terms = this.split([from, to], 'and');
    return terms.length > 1
      ? terms.flatMap((term) => this.comparisons(term))
      : this.comparison([from, to]);
  }

  private comparison([from, to]: TokenRange): Comparison[] {
    const at = this.find([from, to], (text) => text === '=' || text === 'in');
    if (at === to) return [];
    const [left, right]: TokenRange[] = [
      [from, at],
      [at + 1, to],
    ];
    const [column, other] = [this.column(left), this.column(right)];
    if (this.text(at) === 'in') {
      if (!column || this.after(at + 1) !== to || this.isQuery(at + 2)) return [];
      const values = this.split(this.inside(at + 1)).map((each) => this.value(each));
      return values.every((value) => value !== undefined) ? [{ column, values }] : [];
    }
    if (column && other)
      return [
        { column, other },
        { column: other, other: column },
      ];
    if (
      column &&
      this.text(at + 1) === 'any' &&
      this.text(at + 2) === '(' &&
      this.after(at + 2) === to
    ) {
      const list = this.value([at + 2, to]);
      return list && 'parameter' in list ? [{ column, values: [{ ...list, isList: true }] }] : [];
    }
    const [fixed, value] = column ? [column, this.value(right)] : [other, this.value(left)];
    return fixed && value !== undefined ? [{ column: fixed, values: [value] }] : [];
  }

  private unwrap([from, to]: TokenRange): TokenRange {
    while (this.text(from) === '(' && this.after(from) === to && !this.isQuery(from + 1))
      [from, to] = [from + 1, to - 1];
    return [from, to];
  }

  private columnAt(at: number): [ColumnRef, end: number] {
    let column: ColumnRef = { name: this.name(at) as string };
    for (; this.text(at + 1) === '.'; at += 2) {
      const name = this.name(at + 2) ?? (this.text(at + 2) === '*' ? '*' : undefined);
      if (name === undefined) throw UNPROVEN;
      column = { qualifier: column.name, name };
    }
    return [column, at + 1];
  }
}

/** A column that every alternative fixes is fixed to all their values. */
function commonTo([first, ...others]: readonly Comparison[][]): Comparison[] {
  const isOn = ({ column: a }: Comparison, { column: b }: Comparison): boolean =>
    a.name === b.name && a.qualifier === b.qualifier;
  const fixes = first.filter((each) => 'values' in each).slice(0, 8);
  return fixes.flatMap((fix) => {
    const alike = others.map((list) => list.find((each) => 'values' in each && isOn(each, fix)));
    return alike.every((each) => each !== undefined)
      ? [
          {
            column: fix.column,
            values: [fix, ...alike].flatMap((each) => ('values' in each ? each.values : [])),
          },
        ]
      : [];
  });
}

/** The values themselves. One that is not known is `undefined`. */
export function resolveValues(
  refs: readonly (ValueRef | undefined)[],
  { parameters, literals }: BoundValues,
): unknown[] {
  return refs.flatMap((ref): unknown[] => {
    if (!ref) return [ref];
    if ('literal' in ref) return [valueOfLiteral(literals[ref.literal])];
    const value = parameters[ref.parameter];
    return ref.isList ? (Array.isArray(value) ? Array.from(value) : [undefined]) : [value];
  });
}

/** A string is known only if it has no escape but the doubled quote. */
function valueOfLiteral(text: string): unknown {
  if (text[0] !== "'") return Number(text);
  return text.includes('\\') ? undefined : text.slice(1, -1).replaceAll("''", "'");
}
