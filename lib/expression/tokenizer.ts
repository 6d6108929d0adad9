import { quote } from '../util/errors.js';
import { invalidAt } from './failure.js';

export interface ExpressionToken {
  readonly kind: 'literal' | 'name' | 'symbol' | 'end';
  readonly text: string;
  readonly at: number;
  readonly value?: string | number | bigint;
}

const SPACE = /\s*/y;
const SYMBOL = /[?!^$]\[|\?[.:]|[=!<>]=|&&|\|\||\+\+|--|[-+*/%^!<>=?:.,#@&()[\]{}]/y;
const NAME = /[\p{ID_Start}_$][\p{ID_Continue}$]*/uy;
const NUMBER = /0x[\da-f]+l?|\d+l|\d+(?:\.\d+)?(?:e[+-]?\d+)?[fd]?/iy;
const WHOLE_NUMBER = /^(0x[\da-f]+|\d+)l?$/i;
const STRING = /'(?:[^']|'')*'(?!')|"(?:[^"]|"")*"(?!")/y;

/** The tokens of `source`; the last is always of kind `end`. */
export function tokenize(source: string): ExpressionToken[] {
  const tokens: ExpressionToken[] = [];
  for (let at = 0; ;) {
    at += matchAt(SPACE, source, at).length;
    const token = tokenAt(source, at);
    tokens.push(token);
    if (token.kind === 'end') return tokens;
    at += token.text.length;
  }
}

function tokenAt(source: string, at: number): ExpressionToken {
  if (at === source.length) return { kind: 'end', text: '', at };

  // Symbols go first, because "$[" starts like a name.
  const symbol = matchAt(SYMBOL, source, at);
  if (symbol) return { kind: 'symbol', text: symbol, at };

  const name = matchAt(NAME, source, at);
  if (name) return { kind: 'name', text: name, at };

  const number = matchAt(NUMBER, source, at);
  if (number) return { kind: 'literal', text: number, at, value: numberValue(number) };

  const first = String.fromCodePoint(source.codePointAt(at)!);
  const string = matchAt(STRING, source, at);
  if (string) {
    const value = string.slice(1, -1).replaceAll(first + first, first);
    return { kind: 'literal', text: string, at, value };
  }

  const invalid = invalidAt(source, at);
  if (first === "'" || first === '"') return invalid('has a string that is never closed');
  return invalid(`has an unexpected ${quote(first)}`);
}

function matchAt(pattern: RegExp, source: string, at: number): string {
  pattern.lastIndex = at;
  return pattern.exec(source)?.[0] ?? '';
}

function numberValue(text: string): number | bigint {
  const digits = WHOLE_NUMBER.exec(text)?.[1];
  if (digits === undefined) return parseFloat(text);
  // A Java long can be larger than a number holds exactly.
  return Number.isSafeInteger(Number(digits)) ? Number(digits) : BigInt(digits);
}
