import type { Base } from '../ancestry.js';
import { blankError, NativeDate, timeOf, viewedBytes } from '../template.js';
import { check, type JsonScalar } from './format.js';

/** A type that every process knows. */
export interface BuiltIn {
  name: string;
  base: Base;
  prototype: object;
  /** Reads the internal state, for a type that has any. Bytes go to `binary`. */
  state?: (source: object, binary: Uint8Array[]) => JsonScalar;
  /** Makes an object with that state. `take` gives the next bytes of the binary section. */
  blank: (state?: unknown, take?: Take) => object;
}

export type Take = (length: unknown) => Uint8Array;

const ERRORS = {
  Error,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
};

const VIEWS: Record<string, { prototype: object; new (buffer: ArrayBuffer): object }> = {
  DataView,
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
};

const TYPES: BuiltIn[] = [
  { name: 'Object', base: 'object', prototype: Object.prototype, blank: () => ({}) },
  { name: 'Array', base: 'array', prototype: Array.prototype, blank: () => [] },
  { name: 'Map', base: 'map', prototype: Map.prototype, blank: () => new Map() },
  { name: 'Set', base: 'set', prototype: Set.prototype, blank: () => new Set() },
  { name: 'Date', base: 'date', prototype: NativeDate.prototype, state: dateState, blank: date },
  { name: 'RegExp', base: 'regexp', prototype: RegExp.prototype, state: patternOf, blank: regExp },
  ...Object.entries(ERRORS).map(([name, { prototype }]): BuiltIn => ({
    name,
    base: 'error',
    prototype,
    blank: blankError,
  })),
  binaryType('ArrayBuffer', 'array-buffer', ArrayBuffer.prototype, ownBuffer),
  binaryType('Buffer', 'view', Buffer.prototype as object, (bytes) => Buffer.from(bytes)),
  ...Object.entries(VIEWS).map(([name, View]) =>
    binaryType(name, 'view', View.prototype, (bytes) => new View(ownBuffer(bytes))),
  ),
];

/** A closed list: stored bytes can name nothing else. */
export const BUILT_INS: ReadonlyMap<unknown, BuiltIn> = new Map(
  TYPES.map((type) => [type.name, type]),
);

/** The type that subclasses with this base are built on. Views have no subclasses that can be read. */
export function foundationOf(base: Base): BuiltIn | undefined {
  return base === 'view' ? undefined : TYPES.find((type) => type.base === base);
}

function dateState(source: object): number | null {
  const time = timeOf(source);
  return Number.isNaN(time) ? null : time;
}

function date(time: unknown): Date {
  check(typeof time === 'number' || time === null);
  return new NativeDate(time ?? NaN);
}

function patternOf(source: object): string {
  return String(new RegExp(source as RegExp));
}

function regExp(pattern: unknown): RegExp {
  check(typeof pattern === 'string');
  const end = pattern.lastIndexOf('/');
  return new RegExp(pattern.slice(1, end), pattern.slice(end + 1));
}

function binaryType(
  name: string,
  base: Base,
  prototype: object,
  copy: (bytes: Uint8Array) => object,
): BuiltIn {
  return {
    name,
    base,
    prototype,
    state: (source, binary) => {
      const bytes = ArrayBuffer.isView(source)
        ? viewedBytes(source)
        : new Uint8Array(source as ArrayBuffer);
      binary.push(bytes);
      return bytes.length;
    },
    blank: (length, take) => copy((take as Take)(length)),
  };
}

function ownBuffer(bytes: Uint8Array): ArrayBuffer {
  const buffer = new ArrayBuffer(bytes.length);
  new Uint8Array(buffer).set(bytes);
  return buffer;
}
