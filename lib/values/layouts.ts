/*
 * Most values are small trees of rows, arrays and Dates. For those, what `classify` has said of one
 * object holds for every other with the same prototype and keys, so it is asked once. Whatever is
 * unusual in any way is left to `walk`.
 */
import { types } from 'node:util';
import { ancestryOf, type Base } from './ancestry.js';
import type { ClassRegistry } from './class-registry.js';
import { classify, isBare, isObject, type Readable } from './classify.js';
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
  readonly base: Base | undefined;
}

/**
 * An ordinary value as one list, in which a layout stands for each object, first for the value itself.
 * The members of that object follow, and then those of each object among them, depth first. A Date's
 * member is its time, and those of an array come after its length.
 */
export type Tape = unknown[];

export const isLayout = (item: unknown): item is Layout =>
  typeof item === 'object' && item !== null;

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

  /** Gives nothing for a value that is unusual. No getter runs. */
  flatten(root: object): Tape | undefined {
    const tape: Tape = [];
    tape.push(root);
    return this.expand(tape, 0, new Seen(), 1) ? tape : undefined;
  }

  /** Replaces the object in that place with its layout, and adds its members. */
  private expand(tape: Tape, place: number, seen: Seen, depth: number): boolean {
    const value = tape[place] as object;
    if (depth > MAX_TREE_DEPTH || types.isProxy(value) || !seen.add(value)) return false;
    // The keys of a Buffer are as many as its bytes.
    if (
      ArrayBuffer.isView(value) ||
      !Object.isExtensible(value) ||
      Object.getOwnPropertySymbols(value).length > 0
    )
      return false;
    const keys = Object.getOwnPropertyNames(value);
    const isList = Array.isArray(value);
    if (isList && !isBare(value, keys)) return false;
    const layout = (tape[place] = this.layoutOf(value, isList ? LIST_KEYS : keys));
    if (layout?.base === 'date') return types.isDate(value) && tape.push(timeOf(value)) > 0;
    if (layout?.base !== (isList ? 'array' : 'object')) return false;

    const count = isList ? value.length : keys.length;
    const from = isList ? tape.push(count) : tape.length;
    for (let i = 0; i < count; i++) {
      const member = ordinaryValue(value, isList ? i : keys[i]);
      if (member === UNUSUAL || typeof member === 'function') return false;
      tape.push(member);
    }
    for (let at = from; at < from + count; at++)
      if (isObject(tape[at]) && !this.expand(tape, at, seen, depth + 1)) return false;
    return true;
  }

  private layoutOf(value: object, keys: readonly string[]): Layout | undefined {
    const prototype = Reflect.getPrototypeOf(value);
    if (prototype === null || keys.length > MAX_KEYS) return undefined;
    const last = keys.length === 0 ? undefined : keys[keys.length - 1];
    const alike = this.known.get(last) ?? [];
    for (const layout of alike)
      if (layout.prototype === prototype && areSame(layout.keys, keys)) return layout;

    const shape = ordinaryShape(value, this.classes);
    const layout = {
      prototype,
      Blank: blankConstructor(prototype),
      keys,
      shape,
      base: shape?.base,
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

function ordinaryValue(owner: object, key: string | number): unknown {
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
