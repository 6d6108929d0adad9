import type { Fail } from '../failure.js';
import { MAX_GROWTH } from '../limits.js';
import { findAll, matchesWhole } from '../pattern.js';
import { checkAdded, repeat, requireText } from '../text.js';
import { toInteger, toPosition } from '../values.js';
import type { Methods } from './table.js';

export const STRING_METHODS: Methods<string> = {
  'length/0': (text) => text.length,
  'isEmpty/0': (text) => text === '',
  'isBlank/0': (text) => text.trim() === '',
  'hashCode/0': (text) =>
    text.split('').reduce((sum, unit) => (31 * sum + unit.charCodeAt(0)) | 0, 0),
  'toUpperCase/0': (text) => text.toUpperCase(),
  'toLowerCase/0': (text) => text.toLowerCase(),
  'toCharArray/0': (text) => text.split(''),
  'trim/0': trim,
  'strip/0': (text) => text.trim(),
  'stripLeading/0': (text) => text.trimStart(),
  'stripTrailing/0': (text) => text.trimEnd(),
  'charAt/1': (text, [at], fail) => text[toPosition(at, 0, text.length - 1, fail)],
  'codePointAt/1': (text, [at], fail) => text.codePointAt(toPosition(at, 0, text.length - 1, fail)),
  'substring/1': (text, [from], fail) => substring(text, [from, text.length], fail),
  'substring/2': substring,
  'subSequence/2': substring,
  'concat/1': (text, [other], fail) => text + requireText(other, fail),
  'repeat/1': (text, [count], fail) => repeat(text, toPosition(count, 0, Infinity, fail), fail),
  'contains/1': (text, [part], fail) => text.includes(requireText(part, fail)),
  'startsWith/1': (text, [part], fail) => text.startsWith(requireText(part, fail)),
  'startsWith/2': (text, [part, from], fail) => {
    const at = toInteger(from, fail);
    return at >= 0 && at <= text.length && text.startsWith(requireText(part, fail), at);
  },
  'endsWith/1': (text, [part], fail) => text.endsWith(requireText(part, fail)),
  'indexOf/1': (text, [part], fail) => text.indexOf(sought(part, fail)),
  'indexOf/2': (text, [part, from], fail) =>
    text.indexOf(sought(part, fail), toInteger(from, fail)),
  'lastIndexOf/1': (text, [part], fail) => text.lastIndexOf(sought(part, fail)),
  'lastIndexOf/2': (text, [part, from], fail) => {
    const at = toInteger(from, fail);
    return at < 0 ? -1 : text.lastIndexOf(sought(part, fail), at);
  },
  'contentEquals/1': (text, [other], fail) => text === requireText(other, fail),
  'equalsIgnoreCase/1': (text, [other], fail) =>
    other !== null && fold(text) === fold(requireText(other, fail)),
  'compareTo/1': (text, [other], fail) => distance(text, requireText(other, fail)),
  'compareToIgnoreCase/1': (text, [other], fail) =>
    distance(fold(text), fold(requireText(other, fail))),
  'matches/1': (text, [pattern], fail) => matchesWhole(text, requireText(pattern, fail), fail),
  'replace/2': (text, [part, replacement], fail) => {
    const literal = requireText(replacement, fail);
    let added = 0;
    return text.replaceAll(requireText(part, fail), (found) => {
      checkAdded((added += literal.length - found.length), fail);
      return literal;
    });
  },
  'replaceAll/2': (text, args, fail) => replace(text, args, Infinity, fail),
  'replaceFirst/2': (text, args, fail) => replace(text, args, 1, fail),
  'split/1': (text, [pattern], fail) => split(text, [pattern, 0], fail),
  'split/2': split,
  // Not Java's, but the native ones would take any width.
  'padStart/1': (text, [width], fail) => padding(text, [width, ' '], fail) + text,
  'padStart/2': (text, args, fail) => padding(text, args, fail) + text,
  'padEnd/1': (text, [width], fail) => text + padding(text, [width, ' '], fail),
  'padEnd/2': (text, args, fail) => text + padding(text, args, fail),
};

/** Java trims control characters, and no space beyond ASCII. */
function trim(text: string): string {
  let [from, to] = [0, text.length];
  while (from < to && text[from] <= ' ') from++;
  while (from < to && text[to - 1] <= ' ') to--;
  return text.slice(from, to);
}

function substring(text: string, [from, to]: unknown[], fail: Fail): string {
  const start = toPosition(from, 0, text.length, fail);
  return text.slice(start, toPosition(to, start, text.length, fail));
}

function padding(text: string, [width, filler]: unknown[], fail: Fail): string {
  const length = toInteger(width, fail);
  if (length > MAX_GROWTH) fail(`pads a string past ${MAX_GROWTH} characters`);
  return ''.padEnd(length - text.length, requireText(filler, fail));
}

/** To `indexOf`, a number is the code of a character. */
function sought(part: unknown, fail: Fail): string {
  if (typeof part !== 'number') return requireText(part, fail);
  return String.fromCodePoint(toPosition(part, 0, 0x10ffff, fail));
}

function fold(text: string): string {
  return text.toLowerCase();
}

function distance(left: string, right: string): number {
  for (let at = 0; at < left.length && at < right.length; at++) {
    if (left[at] !== right[at]) return left.charCodeAt(at) - right.charCodeAt(at);
  }
  return left.length - right.length;
}

function replace(
  text: string,
  [pattern, replacement]: unknown[],
  most: number,
  fail: Fail,
): string {
  const template = requireText(replacement, fail);
  let result = '';
  let from = 0;
  for (const match of findAll(text, requireText(pattern, fail), fail).slice(0, most)) {
    result += text.slice(from, match.index) + expand(template, match, fail);
    from = match.index + match[0].length;
    checkAdded(result.length - from, fail);
  }
  return result + text.slice(from);
}

function expand(template: string, match: RegExpExecArray, fail: Fail): string {
  return template.replace(/\\[^]?|\$(?:\d\d?|\{\w+\})?/g, (piece) => {
    const rest = piece.slice(1);
    if (piece[0] === '\\' && rest) return rest;
    const name = rest.slice(1, -1);
    if (match.groups && name in match.groups) return match.groups[name] ?? '';
    if (rest && Number(rest) < match.length) return match[Number(rest)] ?? '';
    // With fewer than ten groups, "$10" is group 1 and a zero.
    if (Number(rest[0]) < match.length) return (match[Number(rest[0])] ?? '') + rest[1];
    return fail('has a replacement that names no group', 'Write "\\$" for a dollar sign.');
  });
}

/** Unlike JavaScript's: no captured groups, a limit keeps the rest, and 0 drops trailing blanks. */
function split(text: string, [pattern, most]: unknown[], fail: Fail): string[] {
  const limit = toInteger(most, fail);
  const parts: string[] = [];
  let from = 0;
  for (const match of findAll(text, requireText(pattern, fail), fail)) {
    if (parts.length === limit - 1) break;
    const end = match.index + match[0].length;
    if (end > 0) parts.push(text.slice(from, match.index));
    from = end;
  }
  if (parts.length === 0) return [text];
  parts.push(text.slice(from));
  while (limit === 0 && parts.at(-1) === '') parts.pop();
  return parts;
}
