import { equal } from '../comparison.js';
import type { Fail } from '../failure.js';
import { elementsOf, hasEntry, readEntry, readIndex } from '../navigation.js';
import { checkAdded, requireText, toText } from '../text.js';
import {
  entriesOf,
  isCollection,
  itemsOf,
  toPosition,
  type Collection,
  type Dictionary,
} from '../values.js';
import type { Methods } from './table.js';

export const COLLECTION_METHODS: Methods<Collection> = {
  'size/0': (items) => itemsOf(items).length,
  'isEmpty/0': (items) => itemsOf(items).length === 0,
  'toArray/0': (items) => [...items],
  'get/1': (items, [index], fail) => readIndex(items, index, fail),
  'getFirst/0': (items, _, fail) => readIndex(items, 0, fail),
  'getLast/0': (items, _, fail) => readIndex(items, itemsOf(items).length - 1, fail),
  'contains/1': (items, [sought], fail) => indexOf(items, sought, fail) >= 0,
  'containsAll/1': (items, [others], fail) => {
    if (others === null) return fail('needs a list, but got null');
    // Spring converts a single value to a list of one.
    const wanted = isCollection(others) ? itemsOf(others) : [others];
    return wanted.every((sought) => indexOf(items, sought, fail) >= 0);
  },
  'indexOf/1': (items, [sought], fail) => indexOf(items, sought, fail),
  'lastIndexOf/1': (items, [sought], fail) =>
    itemsOf(items).findLastIndex((item) => equal(sought, item, fail)),
  'subList/2': (collection, [from, to], fail) => {
    const items = itemsOf(collection);
    const start = toPosition(from, 0, items.length, fail);
    return items.slice(start, toPosition(to, start, items.length, fail));
  },
  // Not Java's, but the native one would print every object as "[object Object]".
  'join/0': (items, _, fail) => toText(items, fail),
  'join/1': (items, [separator], fail) => {
    const parts = Array.from(items, (item) => toText(item, fail));
    const between = requireText(separator, fail);
    checkAdded((parts.length - 1) * between.length, fail);
    return parts.join(between);
  },
};

export const DICTIONARY_METHODS: Methods<Dictionary> = {
  'size/0': (map) => entriesOf(map).length,
  'isEmpty/0': (map) => entriesOf(map).length === 0,
  'get/1': (map, [key], fail) => readEntry(map, key, fail),
  'getOrDefault/2': (map, [key, fallback], fail) =>
    hasEntry(map, key, fail) ? readEntry(map, key, fail) : fallback,
  'containsKey/1': (map, [key], fail) => hasEntry(map, key, fail),
  'containsValue/1': (map, [sought], fail) => indexOf(valuesOf(map), sought, fail) >= 0,
  'keySet/0': (map) => entriesOf(map).map(([key]) => key),
  'values/0': valuesOf,
  'entrySet/0': (map, _, fail) => elementsOf(map, fail),
};

function indexOf(items: Collection, sought: unknown, fail: Fail): number {
  return itemsOf(items).findIndex((item) => equal(sought, item, fail));
}

function valuesOf(map: Dictionary): unknown[] {
  return entriesOf(map).map(([, value]) => value ?? null);
}
