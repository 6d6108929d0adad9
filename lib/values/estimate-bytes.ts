import { types } from 'node:util';
import { isObject } from './classify.js';
import { isMongooseArray, ormOf } from './libraries/orms.js';

// Round figures for V8 on 64 bits.
const SLOT = 8;
const PRIMITIVE_HEADER = 16;
const OBJECT_HEADER = 32;
const TABLE_ENTRY = 24;
const NATIVE_STATE = 96;

/** In an object that an ORM tracks, these lead to its schema or connection, which no entry owns. */
const BOOKKEEPING: readonly PropertyKey[] = ['$__', '$__schemaType', '_options', '__helper'];

const TWO_BYTE = /[\u0100-\uffff]/;

/** Roughly the memory that a value holds. It runs no getter, and cannot see private fields. */
export function estimateBytes(value: unknown): number {
  if (!isObject(value)) return SLOT + primitiveBytes(value);

  // A Set's iterator reaches what is added on the way, so this is the queue too.
  const objects = new Set<object>().add(value);
  let bytes = SLOT;
  const count = (member: unknown): void => {
    bytes += SLOT;
    if (isObject(member)) objects.add(member);
    else bytes += primitiveBytes(member);
  };

  for (const object of objects) {
    const own = ownBytes(object, count);
    bytes += OBJECT_HEADER + own;
  }
  return bytes;
}

/** The bytes of an object's internal state. Its members go to `count`. */
function ownBytes(object: object, count: (member: unknown) => void): number {
  if (typeof object === 'function') return NATIVE_STATE;
  if (types.isProxy(object) && !isMongooseArray(object)) return NATIVE_STATE;
  if (ArrayBuffer.isView(object) || types.isAnyArrayBuffer(object)) {
    return NATIVE_STATE + object.byteLength;
  }
  if (Array.isArray(object)) {
    // Not by index: a sparse array may be four billion long.
    Object.values(object).forEach(count);
    return PRIMITIVE_HEADER;
  }

  for (const key of Reflect.ownKeys(object)) {
    if (BOOKKEEPING.includes(key) && ormOf(object)) continue;
    count(Reflect.getOwnPropertyDescriptor(object, key)?.value);
  }

  let entries = 0;
  if (types.isMap(object)) {
    Map.prototype.forEach.call(object, (member, key) => {
      count(key);
      count(member);
      entries++;
    });
  } else if (types.isSet(object)) {
    Set.prototype.forEach.call(object, (member) => {
      count(member);
      entries++;
    });
  } else if (!types.isDate(object)) {
    return 0;
  }
  return NATIVE_STATE + entries * TABLE_ENTRY;
}

function primitiveBytes(value: unknown): number {
  switch (typeof value) {
    case 'string':
      return PRIMITIVE_HEADER + value.length * (TWO_BYTE.test(value) ? 2 : 1);
    case 'bigint':
      return PRIMITIVE_HEADER + Math.ceil(value.toString(16).length / 2);
    case 'number':
      return value === (value | 0) ? 0 : PRIMITIVE_HEADER;
    default:
      return 0;
  }
}
