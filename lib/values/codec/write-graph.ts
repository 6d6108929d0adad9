import { CachingError } from '../../util/errors.js';
import { builtInNameOf, classNameOf } from '../ancestry.js';
import { CLASS_ACCESSOR } from '../class-accessor.js';
import type { Property, Readable } from '../classify.js';
import { Part } from '../part.js';
import { blame } from '../unfaithful.js';
import { BUILT_INS, type BuiltIn, foundationOf } from './built-ins.js';
import {
  CONFIGURABLE,
  ENCODED,
  ENUMERABLE,
  type FieldName,
  type Graph,
  GRAPH_FORM,
  GRAPH_HEADER_BYTES,
  isJsonScalar,
  NO_CLASS,
  ORDINARY,
  type Shape,
  type ShapeRow,
  type Slot,
  SYMBOL,
  WRITABLE,
} from './format.js';
import type { KnownClasses } from './known-classes.js';

/** Whether `JSON.parse` would give the object back as it is, given that it does so for its parts. */
export function isJsonPart({ shape, children }: Part): boolean {
  if (shape.kind !== 'readable' || !shape.extensible) return false;
  const { base, properties } = shape;
  return (
    (base === 'object' || (base === 'array' && properties.length === 0)) &&
    directTypeOf(shape) !== undefined &&
    properties.every((property) => flagsOf(property) === ORDINARY) &&
    children.every((child) => child instanceof Part || isJsonScalar(child))
  );
}

/** Writes one value in the graph form. */
export class GraphWriter {
  private readonly shapes: Shape[] = [];
  private readonly shapeIndexes = new Map<string, number>();
  private readonly binary: Uint8Array[] = [];

  constructor(private readonly known: KnownClasses) {}

  /** `root` is a primitive or one of the parts. */
  write(parts: readonly Part[], root: unknown): Buffer {
    const rows = parts.map((part) => this.row(part));
    const graph: Graph = [this.shapes, rows, this.slot(root)];
    const text = Buffer.from(JSON.stringify(graph));
    const header = Buffer.alloc(GRAPH_HEADER_BYTES, GRAPH_FORM);
    header.writeUInt32BE(text.length, 1);
    return Buffer.concat([header, text, ...this.binary]);
  }

  private row(part: Part): ShapeRow {
    const { shape, children } = part;
    let row: ShapeRow;
    if (shape.kind === 'readable') {
      row = this.readableRow(part, shape);
    } else if (shape.kind === 'encoded') {
      const id = this.known.idOf({ role: 'encoded', target: shape.option });
      row = [this.indexOf([ENCODED, id, true, []])];
    } else {
      throw cannotLeave(part, shape.kind === 'hidden' ? shape.reason : 'has share: true');
    }
    for (const child of children) row.push(this.slot(child));
    return row;
  }

  private readableRow(part: Part, shape: Readable): ShapeRow {
    const { prototype, extensible, properties } = shape;
    const direct = directTypeOf(shape);
    const type = direct ?? foundationOf(shape.base);
    if (!type) throw cannotLeave(part, 'has native state');

    const classId = direct
      ? NO_CLASS
      : prototype && this.known.idOf({ role: 'prototype', target: prototype });
    if (prototype && !direct) this.known.noteFields(prototype, properties);
    const index = this.indexOf([type.name, classId, extensible, properties.map(keyOf)]);
    return type.state ? [index, type.state(part.source, this.binary)] : [index];
  }

  private indexOf(shape: Shape): number {
    const text = JSON.stringify(shape);
    let index = this.shapeIndexes.get(text);
    if (index === undefined) this.shapeIndexes.set(text, (index = this.shapes.push(shape) - 1));
    return index;
  }

  private slot(value: unknown): Slot {
    if (isJsonScalar(value)) return value;
    if (value instanceof Part) return [value.index];
    // The walk leaves a function only where an instance names its class in an own property.
    if (typeof value !== 'function') return specialSlot(value);
    return ['class', this.known.idOf({ role: 'constructor', target: value })];
  }
}

/** For a primitive that JSON lacks. */
export function specialSlot(value: unknown): Slot {
  switch (typeof value) {
    case 'number':
      return ['number', value === 0 ? '-0' : String(value)];
    case 'bigint':
      // Hexadecimal, which takes linear time to read back.
      return ['bigint', value.toString(16)];
    case 'symbol':
      return value === CLASS_ACCESSOR ? ['accessor'] : ['symbol', nameOfSymbol(value)];
    default:
      return ['undefined'];
  }
}

const builtInTypes = new WeakMap<object, BuiltIn | null>();

/** The built-in type of which the object is a direct instance, in whatever realm. */
export function directTypeOf({ prototype, base }: Readable): BuiltIn | undefined {
  if (prototype === null) return undefined;
  let type = builtInTypes.get(prototype);
  if (type === undefined) {
    builtInTypes.set(prototype, (type = BUILT_INS.get(builtInNameOf(prototype)) ?? null));
  }
  return type?.base === base ? type : undefined;
}

function keyOf(property: Property): FieldName {
  const { key } = property;
  const name = typeof key === 'symbol' ? nameOfSymbol(key) : key;
  const flags = flagsOf(property);
  return flags === ORDINARY ? name : [name, flags];
}

function flagsOf({ key, writable, enumerable, configurable }: Property): number {
  return (
    (writable ? WRITABLE : 0) |
    (enumerable ? ENUMERABLE : 0) |
    (configurable ? CONFIGURABLE : 0) |
    (typeof key === 'symbol' ? SYMBOL : 0)
  );
}

function nameOfSymbol(symbol: symbol): string {
  const name = Symbol.keyFor(symbol);
  if (name !== undefined) return name;
  throw new CachingError(
    'UNSTORABLE_VALUE',
    'The value holds a symbol, as a key or a member, that exists only in this process. ' +
      'Use Symbol.for(), or return plain data.',
  );
}

function cannotLeave(part: Part, reason: string): CachingError {
  const { prototype, why, type } = blame(part, reason);
  return new CachingError(
    'UNSTORABLE_VALUE',
    `${prototype ? `An instance of ${classNameOf(prototype)}` : 'An object'} cannot be turned into bytes, ` +
      `because ${why}. Return plain data, or ${type ? '' : 'give it a class and '}` +
      `list { type: ${type ?? 'ItsClass'}, encode, decode } in the module's "classes" option.`,
  );
}
