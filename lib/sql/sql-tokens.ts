/* Cuts SQL into words, names and signs, in one pass. Literals and comments are left out. */

/** They differ in how they quote. `standard` serves any other database. */
export type Dialect = 'postgres' | 'mysql' | 'mssql' | 'sqlite' | 'standard';

export interface SqlToken {
  /** A `name` was quoted, and so is no keyword. `broken` is a quote or comment that never ends. */
  readonly kind: 'word' | 'name' | 'sign' | 'literal' | 'broken';
  /** A word is in lower case. */
  readonly text: string;
}

const LITERAL: SqlToken = { kind: 'literal', text: '' };
const BROKEN: SqlToken = { kind: 'broken', text: '' };
const SPACE = /\s+/y;
const WORD = /[\w$@#\u0080-\uffff]+/y;
const PLAIN_WORD = /[\w$\u0080-\uffff]+/y;
const DOLLAR_QUOTE = /\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/iy;
const LINE = /[^\n\r]*/y;
const COMMENT_EDGE = /\/\*|\*\//g;

export function tokensOf(sql: string, dialect: Dialect): SqlToken[] {
  const tokens: SqlToken[] = [];
  let at = 0;
  const take = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = at;
    const text = pattern.exec(sql)?.[0];
    at += text?.length ?? 0;
    return text;
  };
  const isMysql = dialect === 'mysql';

  while (at < sql.length && at >= 0) {
    if (take(SPACE)) continue;
    const [first, second] = [sql[at], sql[at + 1]];
    const closer = closerOf(first, dialect);
    let text: string | undefined;
    if (first === '-' && second === '-' && !(isMysql && /\S/.test(sql[at + 2] ?? ''))) take(LINE);
    else if (first === '#' && isMysql) take(LINE);
    // MySQL runs what is in such a comment.
    else if (isMysql && take(/\/\*M?!\d*/y)) continue;
    else if (first === '/' && second === '*') at = endOfComment(sql, at, dialect);
    else if (closer !== undefined) {
      const start = at + 1;
      const isEscaped =
        first === "'" &&
        dialect === 'postgres' &&
        /^\W?e$/i.test(sql.slice(Math.max(0, at - 2), at));
      at = endOfQuote(sql, start, closer, isEscaped || (isMysql && first !== '`'));
      if (first === "'") tokens.push(LITERAL);
      else
        tokens.push({
          kind: 'name',
          text: sql.slice(start, at - 1).replaceAll(closer + closer, closer),
        });
    } else if (dialect === 'postgres' && (text = take(DOLLAR_QUOTE))) {
      const end = sql.indexOf(text, at);
      at = end < 0 ? end : end + text.length;
      tokens.push(LITERAL);
    } else if ((text = take(dialect === 'mssql' ? WORD : PLAIN_WORD))) {
      tokens.push({ kind: 'word', text: text.toLowerCase() });
    } else tokens.push({ kind: 'sign', text: sql[at++] });
  }
  if (at < 0) tokens.push(BROKEN);
  return tokens;
}

function closerOf(opener: string, dialect: Dialect): string | undefined {
  if (opener === "'" || opener === '"') return opener;
  if (opener === '`' && dialect !== 'postgres') return opener;
  return opener === '[' && (dialect === 'mssql' || dialect === 'sqlite') ? ']' : undefined;
}

/** The place after it, or -1. */
function endOfQuote(sql: string, from: number, closer: string, hasBackslashes: boolean): number {
  for (let at = from; at < sql.length; at++) {
    if (hasBackslashes && sql[at] === '\\') at++;
    else if (sql[at] === closer && sql[++at] !== closer) return at;
  }
  return -1;
}

function endOfComment(sql: string, from: number, dialect: Dialect): number {
  let depth = 1;
  if (dialect !== 'postgres' && dialect !== 'mssql') {
    const end = sql.indexOf('*/', from + 2);
    return end < 0 ? end : end + 2;
  }
  COMMENT_EDGE.lastIndex = from + 2;
  for (let edge; (edge = COMMENT_EDGE.exec(sql));) {
    depth += edge[0] === '/*' ? 1 : -1;
    if (depth === 0) return COMMENT_EDGE.lastIndex;
  }
  return -1;
}
