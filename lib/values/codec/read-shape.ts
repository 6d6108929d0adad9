import { CachingError } from '../../util/errors.js';
import { ancestryOf } from '../ancestry.js';
import type { EncodedClass } from '../class-option.js';
import type { Property, Readable } from '../classify.js';
import {
  type Blank,
  blankConstructor,
  isAssignable,
  keysOf,
  readableTemplate,
} from '../template.js';
import { BUILT_INS, type BuiltIn, foundationOf, type Take } from './built-ins.js';
import {
  check,
  CONFIGURABLE,
  ENCODED,
  ENUMERABLE,
  NO_CLASS,
  ORDINARY,
  SYMBOL,
  WRITABLE,
} from './format.js';
import type { Known } from './known-classes.js';

/** Builds the objects of one shape from their rows, in the two steps of a `Template`. */
export interface ShapeBuilder {
  /** Where a row's children begin. */
  readonly start: number;
  /** The position, counted back from a row's end, of a `constructor` property; else -1. */
  readonly constructorAt: number;
  /** Gives nothing for an object that exists only once it is filled. */
  create(row: unknown[], take: Take): unknown;
  fill(target: unknown, children: unknown[]): unknown;
  /** For the kinds that most values are made of, which `readTree` builds in one step. */
  readonly ordinary?: 'list' | 'date' | { readonly keys: readonly string[]; readonly Blank: Blank };
}

/** Throws unless the id is known, and the class is known to have these fields. */
export type FindClass = (id: unknown, fields?: readonly Property[]) => Known;

const LAST_INDEX = 2 ** 32 - 2;
/** An index this far beyond the number of properties costs little memory. */
const DENSE_SLACK = 16;

export function readShape(shape: unknown, find: FindClass): ShapeBuilder {
  check(Array.isArray(shape) && shape.length === 4);
  const [name, classId, extensible, keys] = shape as unknown[];
  if (name === ENCODED) {
    const known = find(classId);
    check(known.role === 'encoded');
    return decoder(known.target);
  }

  const type = BUILT_INS.get(name);
  check(type && typeof extensible === 'boolean' && Array.isArray(keys));
  const properties = keys.map(readKey);
  const prototype = prototypeOf(type, classId, (id) => find(id, properties));
  return builder(type, prototype, extensible, properties);
}

function prototypeOf(type: BuiltIn, classId: unknown, find: FindClass): object | null {
  if (classId === NO_CLASS) return type.prototype;
  check(type === foundationOf(type.base));
  if (classId === null) return null;

  const { role, target } = find(classId);
  check(role === 'prototype');
  const ancestry = ancestryOf(target);
  check(ancestry.hidden === undefined && (type.base === 'object' || type.base === ancestry.base));
  return target;
}

function readKey(key: unknown): Property {
  const [name, flags] = Array.isArray(key) ? (key as unknown[]) : [key, ORDINARY];
  check(typeof name === 'string' && typeof flags === 'number');
  return {
    key: flags & SYMBOL ? Symbol.for(name) : name,
    value: undefined,
    writable: (flags & WRITABLE) !== 0,
    enumerable: (flags & ENUMERABLE) !== 0,
    configurable: (flags & CONFIGURABLE) !== 0,
  };
}

function builder(
  type: BuiltIn,
  prototype: object | null,
  extensible: boolean,
  properties: Property[],
): ShapeBuilder {
  const { base, state, blank } = type;
  const shape: Readable = { kind: 'readable', base, prototype, items: [], properties, extensible };
  const template = readableTemplate(shape, blank);
  const start = state ? 2 : 1;
  const count = properties.length;
  const fromEnd = (name: string): number => {
    const position = properties.findLastIndex(({ key }) => key === name);
    return position < 0 ? -1 : count - position;
  };

  // An array has either items, or a property for each element and one for its length.
  const hasItems = base === 'map' || base === 'set' || (base === 'array' && count === 0);
  const lengthAt = base === 'array' ? fromEnd('length') : -1;
  check(count === 0 || (base !== 'view' && (base !== 'array' || lengthAt > 0)));
  check(new Set(properties.map(({ key }) => key)).size === count);

  const isFar = (index: unknown): boolean => Number(index) > count + DENSE_SLACK;
  const hasFarIndex = properties.some(({ key }) => typeof key === 'string' && isFar(key));

  return {
    start,
    constructorAt: fromEnd('constructor'),
    ordinary: ordinaryKind(type, shape),
    create: (row, take) => {
      const items = row.length - start - count;
      check(hasItems ? items >= 0 && (base !== 'map' || items % 2 === 0) : items === 0);
      const length = lengthAt > 0 ? row[row.length - lengthAt] : 0;
      check(typeof length === 'number');

      const target = state ? blank(row[1], take) : (template.create() as object);
      return hasFarIndex || isFar(length) ? makeSparse(target) : target;
    },
    fill: (target, children) => template.fill(target, children),
  };
}

function ordinaryKind(type: BuiltIn, shape: Readable): ShapeBuilder['ordinary'] {
  const { base, prototype, properties, extensible } = shape;
  if (properties.length === 0 && extensible && prototype === type.prototype && base !== 'object')
    return base === 'array' ? 'list' : base === 'date' ? 'date' : undefined;
  const keys = keysOf(shape);
  const areNames = keys.every(
    (key): key is string => typeof key === 'string' && Number.isNaN(Number(key)),
  );
  return prototype && areNames && isAssignable(shape)
    ? { keys, Blank: blankConstructor(prototype) }
    : undefined;
}

/** Has V8 keep elements in a table. Else a few bytes of input could make it allocate every hole. */
function makeSparse(target: object): object {
  Object.defineProperty(target, LAST_INDEX, { configurable: true });
  Reflect.deleteProperty(target, LAST_INDEX);
  return target;
}

function decoder(option: EncodedClass): ShapeBuilder {
  return {
    start: 1,
    constructorAt: -1,
    create: (row) => check(row.length === 2),
    fill: (_, [data]) => {
      try {
        return option.decode(data) as unknown;
      } catch (cause) {
        throw new CachingError(
          'UNREADABLE_ENTRY',
          `The decode function of ${option.type.name} threw. Make it accept what encode returns.`,
          { cause },
        );
      }
    },
  };
}
