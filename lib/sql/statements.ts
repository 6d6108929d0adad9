/*
 * Splits SQL into statements, and finds the traits of each by its dialect's rules. A statement is harmless
 * only if all of it is known to be: what no rule knows, and what cannot be read, may do anything.
 */
import type { Dialect, DialectRule, Traits } from './dialects/dialect.js';
import { type Scan, scan } from './sql-scanner.js';
import { type SqlToken, tokensOf } from './sql-tokens.js';

/** One statement, or several in a row that leave the state of their session alone. */
export interface ParsedStatement {
  readonly traits: Traits;
  /** There is none unless its `tables` are `scanned`. */
  readonly scan?: Scan;
  /** The savepoint that its `control` names. */
  readonly savepoint?: string;
}

export const UNREADABLE: ParsedStatement = { traits: { tables: 'unknown', mayCommit: true } };

const SEMICOLON: SqlToken = { kind: 'sign', text: ';' };
const LONGEST_OUTLINED = 200;
const BEGINS_TRANSACTION =
  /^(;|work|tran|transaction|distributed|isolation|read|deferrable|deferred|immediate|exclusive|not deferrable)\b|^;?$|^; /;
/** A statement that begins so has others inside it, and no `BEGIN` that would show where it ends. */
const CONDITIONAL = /^(if|while|loop|repeat|for|case|goto)$/;

export function parseStatements(sql: string, dialect: Dialect): ParsedStatement[] {
  const tokens = tokensOf(sql, dialect.lexis);
  if (tokens === undefined) return [UNREADABLE];
  const groups: { traits: Traits; tokens: SqlToken[] }[] = [];
  for (const given of split(tokens, dialect)) {
    const statement = dialect.equivalentOf?.(given) ?? given;
    let traits = traitsOf(statement, [dialect.statements, dialect.phrases]);
    // The statements of a block may be run or only defined, so none of them is believed.
    if (statement.some((token) => isSign(token, ';')))
      traits = { ...UNREADABLE.traits, changesSchema: true };
    const last = groups.at(-1);
    if (last && isPlain(last.traits) && isPlain(traits)) {
      last.tokens.push(SEMICOLON);
      for (const token of statement) last.tokens.push(token);
    } else groups.push({ traits, tokens: statement });
  }
  return groups.map(({ traits, tokens }) => ({
    traits,
    scan: traits.tables === 'scanned' ? scan(tokens, dialect) : undefined,
    savepoint: traits.control && tokens[tokens.length - 1].text.toLowerCase(),
  }));
}

/** Parses code that the database runs on its own. Its statements stand among conditions and loops. */
export function parseCode(sql: string, dialect: Dialect): ParsedStatement {
  const tokens = tokensOf(sql, dialect.lexis);
  if (tokens === undefined) return UNREADABLE;
  const traits: Traits = {
    tables: 'scanned',
    ...traitsOf(tokens, [dialect.phrases, dialect.bodies ?? []]),
  };
  return { traits, scan: traits.tables === 'scanned' ? scan(tokens, dialect, true) : undefined };
}

const isPlain = (traits: Traits): boolean =>
  traits.tables === 'scanned' && Object.keys(traits).length === 1;

const isSign = ({ kind, text }: SqlToken, sign: string): boolean =>
  kind === 'sign' && text === sign;

function traitsOf(tokens: readonly SqlToken[], lists: readonly (readonly DialectRule[])[]): Traits {
  const outline = outlineOf(tokens);
  const traits: Traits = {};
  for (const rules of lists)
    for (const rule of rules) if (rule[0].test(outline)) Object.assign(traits, rule[1]);
  return traits;
}

/** Names and strings lose all that could be taken for syntax. */
function outlineOf(tokens: readonly SqlToken[]): string {
  const tamed = (text: string): string =>
    text.slice(0, LONGEST_OUTLINED).toLowerCase().replace(/\W/g, '-') +
    (text.length > LONGEST_OUTLINED ? '...' : '');
  const parts = tokens.map(({ kind, text }) => {
    if (kind === 'name') return tamed(text);
    if (kind !== 'value') return text;
    return text[0] === "'" ? `'${tamed(text.slice(1, -1))}'` : text[0] === '$' ? '?' : text;
  });
  return parts.join(' ');
}

function* split(tokens: readonly SqlToken[], { statementStarts }: Dialect): Generator<SqlToken[]> {
  const textAt = (at: number): string =>
    at < tokens.length && tokens[at].kind !== 'name' ? tokens[at].text : '';
  let [start, brackets, blocks] = [0, 0, 0];
  for (let at = 0; at < tokens.length; at++) {
    const text = textAt(at);
    if (text === '(') brackets++;
    else if (text === ')') brackets--;
    else if (text === ';' && blocks <= 0) {
      if (at > start) yield tokens.slice(start, at);
      [start, brackets, blocks] = [at + 1, 0, 0];
    } else if (tokens[at].kind === 'word' && brackets === 0) {
      if (at > start && blocks <= 0 && statementStarts?.has(text)) {
        yield tokens.slice(start, at);
        start = at;
      }
      if (at === start && (CONDITIONAL.test(text) || textAt(at + 1) === ':')) blocks = Infinity;
      else if (text === 'begin') {
        const mayOpen =
          at === start
            ? !BEGINS_TRANSACTION.test(`${textAt(at + 1)} ${textAt(at + 2)}`.trim())
            : /^(create|alter|begin|declare)$/.test(textAt(start));
        if (mayOpen) blocks++;
      } else if (blocks > 0 && text === 'case' && textAt(at - 1) !== 'end') blocks++;
      else if (blocks > 0 && text === 'end' && !/^(if|while|loop|repeat|for)$/.test(textAt(at + 1)))
        blocks--;
    }
  }
  if (start < tokens.length) yield tokens.slice(start);
}
