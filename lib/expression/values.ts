// How JavaScript values stand in for Java's. They may come from another realm, hence no instanceof.
import { types } from 'node:util';
import type { Fail } from './failure.js';
import { MAX_NESTING } from './limits.js';

export type Numeric = number | bigint;
export type Members = Record<string, unknown>;
export type Collection = readonly unknown[] | ReadonlySet<unknown>;
export type Dictionary = ReadonlyMap<unknown, unknown> | Members;

const BOOLEAN_WORDS = new Map([
  ...['true', 'on', 'yes', '1'].map((word) => [word, true] as const),
  ...['false', 'off', 'no', '0'].map((word) => [word, false] as const),
]);

export function isNumeric(value: unknown): value is Numeric {
  return typeof value === 'number' || typeof value === 'bigint';
}

export function isList(value: unknown): value is readonly unknown[] {
  return Array.isArray(value);
}

export function isMap(value: unknown): value is ReadonlyMap<unknown, unknown> {
  return types.isMap(value);
}

export function isCollection(value: unknown): value is Collection {
  return isList(value) || types.isSet(value);
}

export function isPlain(value: unknown): value is Members {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isDictionary(value: unknown): value is Dictionary {
  return isPlain(value) || isMap(value);
}

export function itemsOf(collection: Collection): readonly unknown[] {
  return isList(collection) ? collection : [...collection];
}

export function entriesOf(dictionary: Dictionary): [unknown, unknown][] {
  return isMap(dictionary) ? [...dictionary] : Object.entries(dictionary);
}

/** Names a value in a message without giving it away. */
export function kindOf(value: unknown): string {
  if (value == null) return 'null';
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (isList(value)) return 'a list';
  if (isMap(value)) return 'a map';
  if (types.isSet(value)) return 'a set';
  return types.isDate(value) ? 'a date' : 'an object';
}

/** Spring converts a few words, and nothing else: there is no truthiness. */
export function toBoolean(value: unknown, fail: Fail): boolean {
  if (typeof value === 'boolean') return value;
  const word =
    typeof value === 'string' ? BOOLEAN_WORDS.get(value.trim().toLowerCase()) : undefined;
  return word ?? fail(`needs a boolean, but got ${kindOf(value)}`, 'Compare it, as in "!= null".');
}

export function toInteger(value: unknown, fail: Fail): number {
  const convertible =
    isNumeric(value) || (typeof value === 'string' && /^\s*[+-]?\d+\s*$/.test(value));
  const integer = convertible ? Math.trunc(Number(value)) : NaN;
  return Number.isFinite(integer) ? integer : fail(`needs an integer, but got ${kindOf(value)}`);
}

/** An integer from `least` to `most`, both included. */
export function toPosition(value: unknown, least: number, most: number, fail: Fail): number {
  const position = toInteger(value, fail);
  return position >= least && position <= most
    ? position
    : fail('has an index that is out of range');
}

/** One level further into a value, which may be circular. */
export function deeper(depth: number, fail: Fail): number {
  if (depth < MAX_NESTING) return depth + 1;
  return fail(`met a value that is circular or nests deeper than ${MAX_NESTING} levels`);
}
