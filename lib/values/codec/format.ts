/*
 * Stored bytes outlive the code that wrote them, so nothing here may change its meaning: a new layout
 * takes a new first byte. Form 1 is JSON in UTF-8, for values that JSON gives back exactly. Form 2 is a 4-byte length,
 * that many bytes of JSON `[shapes, rows, root]`, and the bytes of each binary object in the order of the rows. Form 128
 * is written only for a `codec` that wraps the built-in one, in place of the record's flag.
 *
 * A row is one object: `[shape index, state, …items, …property values]`. Rows come after the rows that they refer
 * to, except in a cycle. A shape is `[type, class, extensible, keys]`. By type, the state and the items are:
 *
 *   Object, Error and the standard error types   None.
 *   Array      The elements. With holes or other properties, all are keys instead, `length` too.
 *   Map, Set   Keys and values in turn; the members.
 *   Date       The state is the time, or null if it is invalid.
 *   RegExp     The state is `/source/flags`.
 *   Buffer, ArrayBuffer, DataView, typed arrays   The state is the number of bytes, which are in the machine's order.
 *   encoded    The item is what `encode` in `classes` returned.
 *
 * The class is `""` for the type itself, null for no prototype, or `Name#fingerprint`. The fingerprint hashes the source
 * and method names of the class and its ancestors, and for `encoded` also the source of `encode`. URLs, Moments, and
 * Sequelize and Mongoose objects are `encoded` too. Their fingerprints hash a layout number in place of that source, and
 * for a model its server, database, table and attributes.
 *
 * The root, each item and each property value is a JSON scalar, `[row index]`, `["undefined"]`, `["accessor"]` for the
 * getter of the class, `["number", "NaN"]` (or `-0`, `Infinity`, `-Infinity`), `["bigint", hex]`, `["symbol", name]`, or
 * `["class", class]` for an own `constructor` property. So `{ at: new Date(0), id: 255n }` has this JSON:
 *
 *   [[["Date","",true,[]],["Object","",true,["at","id"]]], [[0,0],[1,[0],["bigint","ff"]]], [1]]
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
