/*
 * Most values are small trees of rows, arrays and Dates. For those, what `classify` has said of one
 * object holds for every other with the same prototype and keys, so it is asked once. Whatever is
 * unusual in any way is left to `walk`.
 */
import { types } from 'node:util';
import { ancestryOf, type Base } from './ancestry.js';
import type { ClassRegistry } from './class-registry.js';
import { classify, isBare, type Readable } from './classify.js';
import { type Blank, blankConstructor, isAssignable, NativeDate, timeOf } from './template.js';
import { MAX_TREE_DEPTH } from './walk.js';

export const UNUSUAL = Symbol('unusual');

/** What objects with ordinary properties have in common. */
export interface Layout {
  readonly prototype: object;
  readonly Blank: Blank;
  readonly keys: readonly string[];
  /** Of the first such object. None if they are unusual. */
  readonly shape: Readable | undefined;
}

/** Makes something of each object, from what it has made of the object's members. */
export interface Folder {
  object(layout: Layout, members: unknown[], source: object): unknown;
  list(members: unknown[]): unknown;
  date(time: number): unknown;
}

/** An object with more is a dictionary, whose keys are data. */
const MAX_KEYS = 256;
const MAX_LAYOUTS = 1_024;
const MAX_ALIKE = 8;
/** So many objects are searched faster in a list than in a Set. */
const FEW = 24;

export class Layouts {
  /** By their last key. */
  private readonly known = new Map<string | undefined, Layout[]>();

  constructor(private readonly classes: ClassRegistry) {}

  /** What the folder makes of the value, or `UNUSUAL`. No getter of an object runs. */
  fold(root: object, folder: Folder): unknown {
    return this.visit(root, folder, new Seen(), 1);
  }

  private visit(value: object, folder: Folder, seen: Seen, depth: number): unknown {
    if (depth > MAX_TREE_DEPTH || types.isProxy(value) || !seen.add(value)) return UNUSUAL;
    // The keys of a Buffer are as many as its bytes.
    if (
      ArrayBuffer.isView(value) ||
      !Object.isExtensible(value) ||
      Object.getOwnPropertySymbols(value).length > 0
    )
      return UNUSUAL;
    const keys = Object.getOwnPropertyNames(value);
    const isList = Array.isArray(value);
    if (isList && !isBare(value, keys)) return UNUSUAL;
    const layout = this.layoutOf(value, isList ? LIST_KEYS : keys);
    const base = layout?.shape?.base;
    if (base === 'date') return types.isDate(value) ? folder.date(timeOf(value)) : UNUSUAL;
    if (base !== (isList ? 'array' : 'object')) return UNUSUAL;

    const members = new Array<unknown>(isList ? value.length : keys.length);
    for (let i = 0; i < members.length; i++) {
      let member: unknown = isList ? value[i] : ordinaryValue(value, keys[i]);
      if (typeof member === 'object' && member !== null)
        member = this.visit(member, folder, seen, depth + 1);
      if (member === UNUSUAL || typeof member === 'function') return UNUSUAL;
      members[i] = member;
    }
    return isList ? folder.list(members) : folder.object(layout as Layout, members, value);
  }

  private layoutOf(value: object, keys: readonly string[]): Layout | undefined {
    const prototype = Reflect.getPrototypeOf(value);
    if (prototype === null || keys.length > MAX_KEYS) return undefined;
    const last = keys.at(-1);
    const alike = this.known.get(last) ?? [];
    for (const layout of alike)
      if (layout.prototype === prototype && areSame(layout.keys, keys)) return layout;

    const layout = {
      prototype,
      Blank: blankConstructor(prototype),
      keys,
      shape: ordinaryShape(value, this.classes),
    };
    if (this.known.size >= MAX_LAYOUTS) this.known.clear();
    this.known.set(last, [
      layout,
      ...alike.slice(0, last === undefined ? MAX_KEYS : MAX_ALIKE - 1),
    ]);
    return layout;
  }
}

/** Stands for the keys of any array. No object has a key twice. */
const LIST_KEYS = ['length', 'length'];

class Seen {
  private readonly few: object[] = [];
  private many?: Set<object>;

  /** Says whether it is new. */
  add(value: object): boolean {
    if (this.few.length < FEW) return !this.few.includes(value) && this.few.push(value) > 0;
    const many = (this.many ??= new Set(this.few));
    return many.size < many.add(value).size;
  }
}

export function areSame(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

function ordinaryValue(owner: object, key: string): unknown {
  const property = Object.getOwnPropertyDescriptor(owner, key) as PropertyDescriptor;
  return property.writable && property.enumerable && property.configurable
    ? property.value
    : UNUSUAL;
}

function ordinaryShape(value: object, classes: ClassRegistry): Readable | undefined {
  const shape = classify(value, classes);
  if (shape.kind !== 'readable') return undefined;
  const { base, prototype, properties } = shape;
  const isBuiltIn = prototype === Array.prototype || prototype === NativeDate.prototype;
  // What only looks like a Map, say, tells nothing of those that are one.
  const isOrdinary = isBuiltIn
    ? base !== 'object' && properties.length === 0
    : isAssignable(shape) && (ancestryOf(prototype) as { base: Base }).base === 'object';
  if (!isOrdinary) return undefined;
  return {
    ...shape,
    items: [],
    properties: properties.map((property) => ({ ...property, value: undefined })),
  };
}
