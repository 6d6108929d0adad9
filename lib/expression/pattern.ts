// Java's regular expressions, in JavaScript's dialect. Possessive quantifiers, atomic groups, nested
// classes and flags that do not lead the pattern have no counterpart, and fail.
import type { Fail } from './failure.js';

const MAX_KEPT = 200;
const REJECTED = 'has a regular expression that is invalid or not supported';
const LEADING_FLAGS = /^\(\?([imsu]+)\)/;
const PIECE = /\\Q[^]*?(?:\\E|$)|\\[pP]\{\w+\}|\\[^]|\{\d+,?\d*\}|&&|[^]/gu;
const END = '(?![^])';
const ANCHORS = new Map(Object.entries({ '\\A': '(?<![^])', '\\z': END, '\\Z': `(?=\\n?${END})` }));
const POSIX_CLASSES = new Map(
  Object.entries({
    Lower: 'a-z',
    Upper: 'A-Z',
    Alpha: 'a-zA-Z',
    Digit: '0-9',
    Alnum: 'a-zA-Z0-9',
    XDigit: '0-9a-fA-F',
    Punct: '!-\\/:-@\\[-`\\{-~',
    Graph: '!-~',
    Print: ' -~',
    Blank: ' \\t',
    Space: ' \\t-\\r',
    ASCII: '\\x00-\\x7f',
  }),
);

const kept = { whole: new Map<string, RegExp>(), anywhere: new Map<string, RegExp>() };

export function matchesWhole(text: string, pattern: string, fail: Fail): boolean {
  return compiled(pattern, 'whole', fail).test(text);
}

export function findAll(text: string, pattern: string, fail: Fail): RegExpExecArray[] {
  return [...text.matchAll(compiled(pattern, 'anywhere', fail))];
}

function compiled(pattern: string, reach: keyof typeof kept, fail: Fail): RegExp {
  const known = kept[reach];
  let regExp = known.get(pattern);
  if (regExp) return regExp;

  const flags = [...new Set(`u${LEADING_FLAGS.exec(pattern)?.[1] ?? ''}`)].join('');
  const body = translate(pattern.replace(LEADING_FLAGS, ''), fail);
  try {
    // Compiled bare first, or ")(" would pass once it is wrapped.
    regExp = new RegExp(body, `g${flags}`);
    if (reach === 'whole') regExp = new RegExp(`^(?<![^])(?:${body})${END}`, flags);
  } catch {
    // The engine's message quotes the pattern, which may be an argument.
    return fail(REJECTED);
  }
  if (known.size >= MAX_KEPT) known.clear();
  known.set(pattern, regExp);
  return regExp;
}

function translate(pattern: string, fail: Fail): string {
  let inClass = false;
  let afterSet = false;
  return pattern.replace(PIECE, (piece) => {
    const followsSet = afterSet;
    afterSet = /^\\[dswp]/i.test(piece);
    // JavaScript would take these literally, and silently match something else.
    if (inClass && (piece === '[' || piece === '&&')) fail(REJECTED);
    if (piece === '[' || (piece === ']' && inClass)) {
      inClass = piece === '[';
      return piece;
    }
    // Java takes these literally, where JavaScript's Unicode mode rejects them.
    if (piece === ']' || piece === '}' || (piece === '-' && followsSet)) return literally(piece);
    if (/^\\[^a-z\d]/i.test(piece)) return literally(piece.slice(1));
    if (piece.startsWith('\\Q')) return literally(piece.slice(2).replace(/\\E$/, ''));

    const range = /^\\p\{/i.test(piece) ? POSIX_CLASSES.get(piece.slice(3, -1)) : undefined;
    if (range && piece[1] === 'p') return inClass ? range : `[${range}]`;
    if (range && !inClass) return `[^${range}]`;
    return ANCHORS.get(piece) ?? piece;
  });
}

function literally(text: string): string {
  return Array.from(text, (character) => `\\u{${character.codePointAt(0)!.toString(16)}}`).join('');
}
