/*
 * Cuts SQL into tokens, in one pass that leaves out comments. Its time is bounded, since it runs on the
 * event loop: in a long text, which is mostly data, a list of values or of rows becomes one value or row,
 * and a text that is still too long is not read at all.
 */

/** How text is cut into tokens. */
export interface Lexis {
  /** The characters that open a quoted name. */
  readonly nameQuotes: string;
  /** Characters besides letters, digits, `_` and `$` that belong to a word. */
  readonly wordSigns?: string;
  /** Whether a backslash escapes in every string, or only in `E'…'`. */
  readonly backslashes?: 'always' | 'after E';
  readonly hasDollarQuotes?: boolean;
  readonly hasNestedComments?: boolean;
  /** Whether a carriage return alone ends a line's comment. */
  readonly endsLinesAtReturn?: boolean;
  /** Whether `#` begins a comment, `--` needs a space after it, and what is in `/*!` is run. */
  readonly hasMysqlComments?: boolean;
}

export interface SqlToken {
  /** A `name` was quoted, and so is no keyword. A `value` is a string, a number or a parameter. */
  readonly kind: 'word' | 'name' | 'sign' | 'value';
  /** A word is in lower case, and a string keeps its quotes. */
  readonly text: string;
}

const LONG_TEXT = 65_536;
const MAX_LENGTH = 6_000_000;
const MAX_EXACT_LENGTH = 2_000_000;
const MAX_TOKENS = 50_000;

const VALUE: SqlToken = { kind: 'value', text: '?' };
const SIGNS = Array.from({ length: 128 }, (_, code): SqlToken => ({
  kind: 'sign',
  text: String.fromCharCode(code),
}));
const [OPEN, CLOSE, COMMA, DOT, MINUS] = Array.from('(),.-', (sign) => SIGNS[sign.charCodeAt(0)]);
const VALUE_WORDS = new Set(['null', 'default', 'true', 'false']);
const DOLLAR_QUOTE = /\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]{0,63})?\$/iy;
const RUN_COMMENT = /\/\*M?!\d*/y;
const COMMENT_EDGE = /\/\*|\*\//g;
const LINE_END = /[\n\r]/g;

const isDigit = (code: number): boolean => code >= 48 && code <= 57;
const beginsLiteral = (code: number): boolean => code === 39 || isDigit(code);
const isLetter = (code: number): boolean =>
  ((code | 32) >= 97 && (code | 32) <= 122) || code === 95 || code === 36 || code > 127;

/** Gives nothing for a text that is too long, or that has a quote or a comment which never ends. */
export function tokensOf(sql: string, lexis: Lexis): SqlToken[] | undefined {
  return sql.length > MAX_LENGTH ? undefined : new Lexer(sql, lexis, sql.length > LONG_TEXT).run();
}

/** Like `tokensOf`, with every value in its place. It gives up on shorter texts. */
export function exactTokensOf(sql: string, lexis: Lexis): SqlToken[] | undefined {
  return sql.length > MAX_EXACT_LENGTH ? undefined : new Lexer(sql, lexis, false).run();
}

export const wordsAsTokens = (words: string): SqlToken[] =>
  words.split(' ').map((text) => ({ kind: 'word', text }));

/** Whether a token is a number or a string, and no parameter. */
export const isLiteral = ({ kind, text }: SqlToken): boolean =>
  kind === 'value' && beginsLiteral(text.charCodeAt(0));

/** The text with `0` for each number and `''` for each string, and those literals as they were written. */
export function shapeOf(
  sql: string,
  lexis: Lexis,
): { shape: string; literals: string[] } | undefined {
  const lexer = new Lexer(sql, lexis, false, true);
  if (lexer.run() === undefined) return undefined;
  const literals: string[] = [];
  let [shape, at] = ['', 0];
  for (const [start, end] of lexer.literals) {
    shape += sql.slice(at, start) + (sql[start] === "'" ? "''" : '0');
    literals.push(sql.slice(start, end));
    at = end;
  }
  return { shape: shape + sql.slice(at), literals };
}

class Lexer {
  readonly literals: [start: number, end: number][] = [];
  private readonly tokens: SqlToken[] = [];
  private isInRunComment = false;

  constructor(
    private readonly sql: string,
    private readonly lexis: Lexis,
    private readonly isLong: boolean,
    /** Whether only the places of the literals are wanted. */
    private readonly findsLiterals = false,
  ) {}

  run(): SqlToken[] | undefined {
    const { sql, tokens } = this;
    for (let at = 0; at < sql.length;) {
      const code = sql.charCodeAt(at);
      at = code <= 32 ? at + 1 : this.read(at, code);
      if (at < 0 || tokens.length > MAX_TOKENS) return undefined;
    }
    return tokens;
  }

  /** Reads what begins at a place, and gives the place after it, or -1 if it never ends. So do the methods below. */
  private read(at: number, code: number): number {
    const { sql, lexis } = this;
    if (code === 44 || code === 40 || code === 41) return this.sign(at, code);
    if (isDigit(code) || isLetter(code))
      return (code === 36 && lexis.hasDollarQuotes && this.dollarQuote(at)) || this.word(at);
    const first = sql[at];
    if (first === "'" || lexis.nameQuotes.includes(first)) return this.quote(at);
    if (lexis.wordSigns?.includes(first)) return this.word(at);
    if (first === '?') return this.value(at, at + 1);
    return this.comment(at) || this.sign(at, code);
  }

  private word(start: number): number {
    const { sql } = this;
    const { wordSigns } = this.lexis;
    let end = start + 1;
    let isNumber = isDigit(sql.charCodeAt(start)) || sql[start] === '$';
    for (; end < sql.length; end++) {
      const code = sql.charCodeAt(end);
      if (isLetter(code) || wordSigns?.includes(sql[end])) isNumber = false;
      else if (!isDigit(code)) break;
    }
    if (isNumber) return this.value(start, end);
    if (this.findsLiterals && sql[end] !== "'") return end;
    const text = sql.slice(start, end).toLowerCase();
    if (text === 'e' && sql[end] === "'" && this.lexis.backslashes === 'after E')
      return this.quote(end, true);
    if (this.isLong && VALUE_WORDS.has(text)) return this.value(start, end);
    this.tokens.push({ kind: 'word', text });
    return end;
  }

  private quote(start: number, hasBackslashes = false): number {
    const { sql } = this;
    const opener = sql[start];
    const closer = opener === '[' ? ']' : opener;
    const closerCode = closer.charCodeAt(0);
    hasBackslashes ||= this.lexis.backslashes === 'always' && opener !== '`';
    for (let at = start + 1; at < sql.length; at++) {
      const code = sql.charCodeAt(at);
      if (code === 92 && hasBackslashes) at++;
      else if (code === closerCode && sql.charCodeAt(++at) !== closerCode) {
        if (opener === "'") return this.value(start, at);
        if (!this.findsLiterals)
          this.tokens.push({
            kind: 'name',
            text: sql.slice(start + 1, at - 1).replaceAll(closer + closer, closer),
          });
        return at;
      }
    }
    return -1;
  }

  /** Gives 0 if no such quote begins here. */
  private dollarQuote(start: number): number {
    DOLLAR_QUOTE.lastIndex = start;
    const quote = DOLLAR_QUOTE.exec(this.sql)?.[0];
    if (quote === undefined) return 0;
    const end = this.sql.indexOf(quote, start + quote.length);
    return end < 0 ? end : this.value(start, end + quote.length);
  }

  /** Gives 0 if no comment begins here. */
  private comment(at: number): number {
    const { sql } = this;
    const { hasMysqlComments, hasNestedComments, endsLinesAtReturn } = this.lexis;
    const isDashes = sql.startsWith('--', at) && !(hasMysqlComments && sql.charCodeAt(at + 2) > 32);
    if (isDashes || (hasMysqlComments && sql[at] === '#')) {
      LINE_END.lastIndex = at;
      const end = endsLinesAtReturn ? (LINE_END.exec(sql)?.index ?? -1) : sql.indexOf('\n', at);
      return end < 0 ? sql.length : end;
    }
    if (this.isInRunComment && sql.startsWith('*/', at)) {
      this.isInRunComment = false;
      return at + 2;
    }
    if (!sql.startsWith('/*', at)) return 0;
    RUN_COMMENT.lastIndex = at;
    if (hasMysqlComments && RUN_COMMENT.test(sql)) {
      this.isInRunComment = true;
      return RUN_COMMENT.lastIndex;
    }
    if (!hasNestedComments) return sql.includes('*/', at + 2) ? sql.indexOf('*/', at + 2) + 2 : -1;
    COMMENT_EDGE.lastIndex = at + 2;
    for (let depth = 1, edge; (edge = COMMENT_EDGE.exec(sql));) {
      depth += edge[0] === '/*' ? 1 : -1;
      if (depth === 0) return COMMENT_EDGE.lastIndex;
    }
    return -1;
  }

  private value(start: number, end: number): number {
    const { tokens } = this;
    if (this.findsLiterals) {
      if (beginsLiteral(this.sql.charCodeAt(start))) this.literals.push([start, end]);
      return end;
    }
    if (!this.isLong) {
      tokens.push({ kind: 'value', text: this.sql.slice(start, end) });
      return end;
    }
    if (this.last(1) === MINUS) tokens.pop();
    const joiner = this.last(1);
    if ((joiner === COMMA || joiner === DOT) && this.last(2) === VALUE) tokens.pop();
    else tokens.push(VALUE);
    return end;
  }

  private sign(at: number, code: number): number {
    if (this.findsLiterals) return at + 1;
    const { tokens } = this;
    const sign = SIGNS[code];
    const endsAnotherRow =
      sign === CLOSE &&
      this.last(1) === VALUE &&
      this.last(2) === OPEN &&
      this.last(3) === COMMA &&
      this.last(4) === CLOSE &&
      this.last(5) === VALUE;
    if (endsAnotherRow) for (let count = 0; count < 3; count++) tokens.pop();
    else tokens.push(sign);
    return at + 1;
  }

  private last(count: number): SqlToken | undefined {
    const { tokens } = this;
    return count > tokens.length ? undefined : tokens[tokens.length - count];
  }
}
