import { types } from 'node:util';
import { NONE } from '../util/none.js';
import { ancestryOf, type Base, isClassless } from './ancestry.js';
import { CLASS_ACCESSOR, isClassAccessor } from './class-accessor.js';
import type { EncodedClass } from './class-option.js';
import { type ClassRegistry, isEncoded } from './class-registry.js';
import { libraryClassOf } from './libraries/index.js';
import { ormOf } from './libraries/orms.js';
import { isLazyRelation } from './libraries/typeorm.js';
import { isConsumable, isDeferred } from './one-shot.js';

/** An own property. For the accessor of its class, `value` is `CLASS_ACCESSOR`, and `writable` says that it has the setter. */
export interface Property {
  key: string | symbol;
  value: unknown;
  writable: boolean;
  enumerable: boolean;
  configurable: boolean;
}

/** An object whose whole state can be read. */
export interface Readable {
  kind: 'readable';
  base: Base;
  prototype: object | null;
  /** The elements of an array without holes, the members of a Set, or a Map's keys and values in turn. */
  items: readonly unknown[];
  /** Every own property that `items` does not cover. */
  properties: readonly Property[];
  extensible: boolean;
}

export type Classification =
  | Readable
  | { kind: 'encoded'; option: EncodedClass }
  | { kind: 'shared' }
  /** `reason` completes "it …". */
  | { kind: 'hidden'; reason: string }
  | { kind: 'consumable' };

// A prototype proves nothing: ES5 subclasses of Error, for one, are ordinary objects.
const IS_GENUINE: Record<Base, (value: object) => boolean> = {
  object: () => true,
  array: Array.isArray,
  date: types.isDate,
  regexp: types.isRegExp,
  map: types.isMap,
  set: types.isSet,
  error: types.isNativeError,
  'array-buffer': types.isArrayBuffer,
  view: (value) => ArrayBuffer.isView(value),
};

/** Decides how one object can be kept, and reads its state where that is possible. */
export function classify(value: object, classes: ClassRegistry): Classification {
  const prototype = Reflect.getPrototypeOf(value);
  const option = classes.find(prototype);
  if (option) return isEncoded(option) ? { kind: 'encoded', option } : { kind: 'shared' };

  if (typeof value === 'function') return hidden('is a function');
  if (isConsumable(value)) return { kind: 'consumable' };
  if (types.isProxy(value)) return hidden('is a Proxy');
  if (isDeferred(value)) return hidden('is a promise or an Observable');

  const library = libraryClassOf(prototype);
  if (library) return { kind: 'encoded', option: library };
  if (ormOf(value)) return hidden('is tied to a unit of work or to a parent document');

  const ancestry = ancestryOf(prototype);
  if (ancestry.hidden !== undefined) return hidden(ancestry.hidden);

  const base = IS_GENUINE[ancestry.base](value) ? ancestry.base : 'object';
  return read(value, base, prototype);
}

function read(value: object, base: Base, prototype: object | null): Classification {
  const extensible = Object.isExtensible(value);
  let keys = base === 'view' ? NONE : Reflect.ownKeys(value);
  let items: readonly unknown[] = NONE;

  if (base === 'array' && extensible && isBare(value as unknown[], keys)) {
    items = value as unknown[];
    keys = NONE;
  } else if (base === 'map') {
    // Not the object's own iterator, which a subclass may have changed.
    items = [...Map.prototype.entries.call(value)].flat();
  } else if (base === 'set') {
    items = [...Set.prototype.values.call(value)];
  }

  const properties: Property[] = [];
  for (const key of keys) {
    const property = readProperty(value, key, base);
    if (property) properties.push(property);
    else if (!isLazyRelation(value, key)) return withBehaviour(value, prototype);
  }
  return { kind: 'readable', base, prototype, items, properties, extensible };
}

/** Keys come as indexes, then `length`, then the rest, so this rules out holes and extras. */
export function isBare(array: unknown[], keys: readonly PropertyKey[]): boolean {
  return keys.length === array.length + 1 && keys[array.length] === 'length';
}

/** Gives nothing for a function, or for an accessor that is not its class's: either may be a closure over the original. */
function readProperty(owner: object, key: string | symbol, base: Base): Property | undefined {
  const descriptor = Reflect.getOwnPropertyDescriptor(owner, key) as Property;
  const { value, writable, enumerable, configurable } = descriptor;

  if (writable === undefined) {
    const accessor = descriptor as PropertyDescriptor;
    // To call the getter of a lazy relation would send a query.
    if (!isLazyRelation(owner, key) && isClassAccessor(owner, key, accessor))
      return {
        key,
        value: CLASS_ACCESSOR,
        writable: accessor.set !== undefined,
        enumerable,
        configurable,
      };
    // Newer versions of V8 show an error's stack as an accessor.
    if (base !== 'error' || key !== 'stack') return undefined;
    return { key, value: (owner as Error).stack, writable: true, enumerable, configurable };
  }
  // Decimals and the Dates of fake timers name their class in an own property.
  if (typeof value === 'function' && key !== 'constructor' && base !== 'array') return undefined;
  return { key, value, writable, enumerable, configurable };
}

/** A literal such as `{ stream, close() {} }` is there to carry its stream, and is used up with it. */
function withBehaviour(value: object, prototype: object | null): Classification {
  const carriesConsumable =
    isClassless(prototype) &&
    Object.values(Object.getOwnPropertyDescriptors(value)).some(
      ({ value: part }) => isObject(part) && isConsumable(part),
    );
  return carriesConsumable
    ? { kind: 'consumable' }
    : hidden('has a function or an accessor as an own property');
}

function hidden(reason: string): Classification {
  return { kind: 'hidden', reason };
}

export function isObject(value: unknown): value is object {
  return typeof value === 'object' ? value !== null : typeof value === 'function';
}
