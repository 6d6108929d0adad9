import { types } from 'node:util';
import type { Fail } from './failure.js';
import { MAX_ADDED, MAX_GROWTH } from './limits.js';
import { isNative } from './sandbox.js';
import { deeper, entriesOf, isCollection, isDictionary, itemsOf, kindOf } from './values.js';

/** Spring's conversion, as `+` applies it: unlike in `toString()`, a list is "1,2". */
export function toText(value: unknown, fail: Fail, depth = 0): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number') return `${value}`;
  if (!isCollection(value)) return print(value, fail, depth);
  const inner = deeper(depth, fail);
  return Array.from(value, (item) => toText(item, fail, inner)).join(',');
}

/** For an operand or argument that Java would not accept as null. */
export function requireText(value: unknown, fail: Fail): string {
  return value == null ? fail('needs a string, but got null') : toText(value, fail);
}

/** Java's `toString()`. */
export function print(value: unknown, fail: Fail, depth = 0): string {
  if (value == null) return 'null';
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean') {
    return `${value}`;
  }
  if (typeof value !== 'object') return fail(`cannot turn ${kindOf(value)} into text`);
  // Date's own text depends on the time zone and drops the milliseconds.
  if (types.isDate(value))
    return Number.isNaN(value.getTime()) ? 'Invalid Date' : value.toISOString();
  // Buffer's own text is the same for all bytes that are not UTF-8.
  if (types.isUint8Array(value)) return Buffer.from(value).toString('hex');

  const inner = (item: unknown): string => print(item, fail, deeper(depth, fail));
  if (isCollection(value)) return `[${Array.from(itemsOf(value), inner).join(', ')}]`;

  const { toString } = value as { toString?: unknown };
  if (typeof toString === 'function' && (!isNative(toString) || types.isRegExp(value))) {
    return String(Reflect.apply(toString, value, []));
  }
  if (isDictionary(value)) {
    const entries = entriesOf(value).map(([key, item]) => `${inner(key)}=${inner(item)}`);
    return `{${entries.join(', ')}}`;
  }
  // "[object Object]" would give every instance the same key.
  return fail(
    'cannot turn an object without a toString() of its own into text',
    `Name its properties, or use a list such as "{'prefix', #p0}".`,
  );
}

export function checkAdded(characters: number, fail: Fail): void {
  if (characters > MAX_ADDED) fail(`adds more than ${MAX_ADDED} characters to a string`);
}

export function repeat(text: string, count: number, fail: Fail): string {
  if (text.length * count > MAX_GROWTH) fail(`repeats a string past ${MAX_GROWTH} characters`);
  return text.repeat(Math.max(count, 0));
}
