import type { Fail } from './failure.js';
import { checkName, checkValue, isNative, onlyReads } from './sandbox.js';
import { toText } from './text.js';
import type { Which } from './tree.js';
import {
  entriesOf,
  isCollection,
  isDictionary,
  isMap,
  isPlain,
  itemsOf,
  kindOf,
  toPosition,
  type Dictionary,
  type Members,
} from './values.js';

/** `receiver.name`, for a receiver that is not null and a name that has been checked. */
export function readProperty(receiver: unknown, name: string, fail: Fail): unknown {
  if (typeof receiver === 'function' && (name === 'caller' || name === 'arguments')) {
    fail('reaches into a function, which is not allowed');
  }
  const value = (receiver as Members)[name];
  return value === undefined ? readAbsent(receiver, name, fail) : checkValue(value, fail);
}

/** What Java would find where JavaScript has no such property. */
function readAbsent(receiver: unknown, name: string, fail: Fail): unknown {
  if (name in Object(receiver)) return null;
  if (isMap(receiver) && receiver.has(name)) return checkValue(receiver.get(name), fail);

  const suffix = name.charAt(0).toUpperCase() + name.slice(1);
  const getter = (receiver as Members)[`get${suffix}`] ?? (receiver as Members)[`is${suffix}`];
  if (typeof getter === 'function' && (!isNative(getter) || onlyReads(getter))) {
    return checkValue(Reflect.apply(getter, receiver, []), fail);
  }

  if (name === 'empty' && isDictionary(receiver)) return entriesOf(receiver).length === 0;
  if (name === 'blank' && typeof receiver === 'string') return receiver.trim() === '';
  if (typeof receiver === 'string' || isCollection(receiver)) {
    const { length } = typeof receiver === 'string' ? receiver : itemsOf(receiver);
    if (name === 'empty') return length === 0;
    if (name === 'size') return length;
  } else if (typeof receiver === 'object') {
    return null;
  }
  // Only an object has optional properties. Here, null would give every call the same key.
  return fail(`reads a property that ${kindOf(receiver)} lacks`);
}

export function readIndex(receiver: unknown, index: unknown, fail: Fail): unknown {
  if (typeof receiver === 'string' || isCollection(receiver) || isTypedArray(receiver)) {
    const items = isCollection(receiver) ? itemsOf(receiver) : receiver;
    return items[toPosition(index, 0, items.length - 1, fail)] ?? null;
  }
  if (isMap(receiver)) return readEntry(receiver, index, fail);
  if (typeof receiver !== 'object') return fail(`cannot index ${kindOf(receiver)}`);

  const name = toText(index, fail);
  checkName(name, fail);
  // As a map, a plain object has no entry "toString".
  if (isPlain(receiver) && !Object.hasOwn(receiver, name)) return null;
  return readProperty(receiver, name, fail);
}

export function hasEntry(dictionary: Dictionary, key: unknown, fail: Fail): boolean {
  return isMap(dictionary) ? dictionary.has(key) : Object.hasOwn(dictionary, toText(key, fail));
}

export function readEntry(dictionary: Dictionary, key: unknown, fail: Fail): unknown {
  return isMap(dictionary)
    ? checkValue(dictionary.get(key), fail)
    : readIndex(dictionary, key, fail);
}

/** What `#this` is in turn: the items of a collection, or the `key` and `value` of each entry. */
export function elementsOf(receiver: unknown, fail: Fail): readonly unknown[] {
  if (isCollection(receiver)) return Array.from(receiver, (item) => item ?? null);
  if (isDictionary(receiver)) return entriesOf(receiver).map(([key, value]) => ({ key, value }));
  return fail(`needs a list, set or map, but got ${kindOf(receiver)}`);
}

export function select(
  receiver: unknown,
  which: Which,
  test: (element: unknown) => unknown,
  fail: Fail,
): unknown {
  let chosen: unknown[] = [];
  for (const element of elementsOf(receiver, fail)) {
    const verdict = test(element);
    if (typeof verdict !== 'boolean') fail(`selects by ${kindOf(verdict)} instead of a boolean`);
    if (verdict) chosen.push(element);
    if (verdict && which === 'first') break;
  }
  if (which !== 'all' && chosen.length === 0) return null;
  if (which === 'last') chosen = chosen.slice(-1);
  if (isCollection(receiver)) return which === 'all' ? chosen : chosen[0];

  const entries = (chosen as Members[]).map(({ key, value }) => [key, value] as const);
  return isMap(receiver) ? new Map(entries) : toDictionary(entries);
}

/** A plain object where the keys allow it, so that `{id: 1}` is the same key as `{ id: 1 }` in code. */
export function toDictionary(entries: (readonly [unknown, unknown])[]): Dictionary {
  const named = entries.every(([key]) => typeof key === 'string');
  return named ? (Object.fromEntries(entries) as Members) : new Map(entries);
}

function isTypedArray(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && 'length' in value;
}
