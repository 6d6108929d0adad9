import { types } from 'node:util';
import type { Fail } from './failure.js';
import { isNative } from './sandbox.js';
import {
  deeper,
  entriesOf,
  isDictionary,
  isList,
  isNumeric,
  kindOf,
  type Members,
} from './values.js';

/** Java's `equals`: by content for collections and dates; for instances, by their own method. */
export function equal(left: unknown, right: unknown, fail: Fail, depth = 0): boolean {
  if (left === right) return true;
  if (left == null || right == null) return left == null && right == null;
  // Loose on purpose: it compares a number with a BigInt exactly.
  if (isNumeric(left)) return isNumeric(right) && left == right;
  if (typeof left !== 'object' || typeof right !== 'object') return false;
  if (types.isDate(left)) return types.isDate(right) && left.getTime() === right.getTime();

  const same = (a: unknown, b: unknown): boolean => equal(a, b, fail, deeper(depth, fail));
  if (isList(left)) {
    if (!isList(right) || left.length !== right.length) return false;
    return left.findIndex((item, index) => !same(item, right[index])) < 0;
  }
  if (types.isSet(left)) {
    if (!types.isSet(right) || left.size !== right.size) return false;
    return [...left].every((item) => right.has(item) || [...right].some((it) => same(item, it)));
  }
  if (types.isUint8Array(left))
    return types.isUint8Array(right) && Buffer.compare(left, right) === 0;

  const verdict = ask(left, 'equals', right);
  if (verdict !== undefined) return verdict === true;
  if (!isDictionary(left) || !isDictionary(right)) return false;
  const [entries, others] = [entriesOf(left), new Map(entriesOf(right))];
  if (entries.length !== others.size) return false;
  return entries.every(([key, item]) => others.has(key) && same(item, others.get(key)));
}

/** Negative, zero or positive, with null before everything; NaN if the two have no order. */
export function compare(left: unknown, right: unknown, fail: Fail): number {
  if (isNumeric(left) && isNumeric(right)) return order(left, right);
  if (left == null || right == null) return Number(left != null) - Number(right != null);
  if (typeof left === 'string' && typeof right === 'string') return order(left, right);
  if (typeof left === 'boolean' && typeof right === 'boolean') return Number(left) - Number(right);
  if (types.isDate(left) && types.isDate(right)) return order(left.getTime(), right.getTime());

  const verdict = typeof left === 'object' ? ask(left, 'compareTo', right) : undefined;
  if (typeof verdict === 'number') return verdict;
  return fail(`cannot compare ${kindOf(left)} with ${kindOf(right)}`);
}

function order<T extends number | bigint | string>(left: T, right: T): number {
  if (left < right) return -1;
  if (left > right) return 1;
  return left == right ? 0 : NaN;
}

function ask(receiver: object, name: string, other: unknown): unknown {
  const method = (receiver as Members)[name];
  if (typeof method !== 'function' || isNative(method)) return undefined;
  return Reflect.apply(method, receiver, [other]);
}
