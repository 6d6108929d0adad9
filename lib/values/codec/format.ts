/*
 * Stored bytes outlive the code that wrote them, so nothing here may change its meaning: a new layout
 * takes a new first byte. docs/format.md describes both forms.
 */

/** The rest is JSON text. */
export const JSON_FORM = 1;
/** The rest is the length of a `Graph` as JSON text, that text, and the bytes of all binary objects. */
export const GRAPH_FORM = 2;
export const GRAPH_HEADER_BYTES = 5;
/** The rest is one of the forms above, compressed with raw DEFLATE. */
export const DEFLATED_FORM = 128;

/** The objects lie flat, so that neither depth nor cycles need recursion. */
export type Graph = [shapes: Shape[], rows: ShapeRow[], root: Slot];

/** What similar objects have in common. `classId` is null for an object with no prototype. */
export type Shape = [type: string, classId: string | null, extensible: boolean, keys: FieldName[]];
/** The `type` of an instance that an entry of `classes` encoded. */
export const ENCODED = 'encoded';
/** The `classId` of a direct instance of the built-in type. */
export const NO_CLASS = '';

/** Text alone stands for an `ORDINARY` property. */
export type FieldName = string | [name: string, flags: number];
export const WRITABLE = 1;
export const ENUMERABLE = 2;
export const CONFIGURABLE = 4;
export const SYMBOL = 8;
export const ORDINARY = WRITABLE | ENUMERABLE | CONFIGURABLE;

/** One object: its internal state if its type has any, its items, then a value for each key. */
export type ShapeRow = [shape: number, ...slots: Slot[]];

export type Slot =
  | JsonScalar
  | [row: number]
  | [kind: 'undefined' | 'accessor']
  | [kind: 'number' | 'bigint' | 'symbol' | 'class', text: string];

export type JsonScalar = string | number | boolean | null;

/** Whether JSON gives the value back as it was. */
export function isJsonScalar(value: unknown): value is JsonScalar {
  return typeof value === 'number'
    ? Number.isFinite(value) && !Object.is(value, -0)
    : typeof value === 'string' || typeof value === 'boolean' || value === null;
}

/** Stops a decoding. The codec turns whatever is thrown there into one error. */
export function check(condition: unknown): asserts condition {
  if (!condition) throw new TypeError('The bytes do not follow the format.');
}
