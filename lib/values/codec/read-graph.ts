import { CLASS_ACCESSOR } from '../class-accessor.js';
import { UNUSUAL } from '../layouts.js';
import { NativeDate } from '../template.js';
import type { Take } from './built-ins.js';
import { check, GRAPH_HEADER_BYTES } from './format.js';
import { type FindClass, readShape, type ShapeBuilder } from './read-shape.js';

const NUMBERS = new Map<unknown, number>([
  ['-0', -0],
  ['NaN', NaN],
  ['Infinity', Infinity],
  ['-Infinity', -Infinity],
]);

/** The shapes of a value, with the bytes that lead up to its rows. */
interface Head {
  readonly bytes: Buffer;
  readonly builders: readonly ShapeBuilder[];
}

/** A cache's values have few lists of shapes between them. */
const MAX_HEADS = 16;
const LONGEST_HEAD = 8_192;

/** Reads values in the graph form. It trusts nothing, and throws at the first flaw. */
export class GraphReader {
  private heads: Head[] = [];

  constructor(private readonly find: FindClass) {}

  /** Call it when an id may have changed its meaning. */
  forget(): void {
    this.heads = [];
  }

  read(bytes: Buffer): unknown {
    const end = GRAPH_HEADER_BYTES + bytes.readUInt32BE(1);
    check(end <= bytes.length);
    const head = this.headOf(bytes, end);
    const graph: unknown = head
      ? JSON.parse(`[0${bytes.toString('utf8', GRAPH_HEADER_BYTES + head.bytes.length - 1, end)}`)
      : JSON.parse(bytes.toString('utf8', GRAPH_HEADER_BYTES, end));
    check(isList(graph) && graph.length === 3);
    const [shapes, rows, root] = graph;
    check(isList(rows));
    const builders = head?.builders ?? this.learn(shapes);
    const tree = end === bytes.length ? readTree(builders, rows, root) : undefined;
    return tree ?? readRows(builders, rows, root, bytes, end, this.find);
  }

  private headOf(bytes: Buffer, end: number): Head | undefined {
    for (const head of this.heads) {
      const { length } = head.bytes;
      const to = GRAPH_HEADER_BYTES + length;
      if (to <= end && bytes.compare(head.bytes, 0, length, GRAPH_HEADER_BYTES, to) === 0)
        return head;
    }
    return undefined;
  }

  private learn(shapes: unknown): ShapeBuilder[] {
    check(isList(shapes));
    const builders = shapes.map((shape) => readShape(shape, this.find));
    const bytes = Buffer.from(`[${JSON.stringify(shapes)},`);
    if (bytes.length <= LONGEST_HEAD)
      this.heads = [{ bytes, builders }, ...this.heads.slice(0, MAX_HEADS - 1)];
    return builders;
  }
}

/** Builds ordinary objects that refer only to earlier ones, in one pass. It gives nothing for any other value. */
function readTree(builders: readonly ShapeBuilder[], rows: unknown[], root: unknown): unknown {
  const objects: unknown[] = [];
  const resolve = (slot: unknown): unknown => {
    const first = (slot as unknown[])[0];
    if (!isList(slot) || (typeof first === 'number' && objects[first] === undefined))
      return UNUSUAL;
    return typeof first === 'number'
      ? objects[first]
      : first === 'class'
        ? UNUSUAL
        : readSpecial(first, slot[1], undefined);
  };
  for (const row of rows) {
    const kind = isList(row) && typeof row[0] === 'number' ? builders[row[0]]?.ordinary : undefined;
    if (kind === undefined || !isList(row)) return undefined;
    if (kind === 'date') {
      if (row.length !== 2 || typeof row[1] !== 'number') return undefined;
      objects.push(new NativeDate(row[1]));
      continue;
    }
    const keys = kind === 'list' ? undefined : kind.keys;
    if (keys && keys.length !== row.length - 1) return undefined;
    const object = (kind === 'list' ? [] : new kind.Blank()) as Record<string | number, unknown>;
    for (let i = 1; i < row.length; i++) {
      let member = row[i];
      if (typeof member === 'object' && member !== null && (member = resolve(member)) === UNUSUAL)
        return undefined;
      if (keys) object[keys[i - 1]] = member;
      else (object as unknown as unknown[]).push(member);
    }
    objects.push(object);
  }
  const value = isList(root) ? resolve(root) : undefined;
  return value === UNUSUAL ? undefined : value;
}

/** Any graph, in two steps so that it may have cycles. `offset` is where the bytes of binary objects begin. */
function readRows(
  builders: readonly ShapeBuilder[],
  rows: unknown[],
  root: unknown,
  bytes: Buffer,
  offset: number,
  find: FindClass,
): unknown {
  // Each byte is handed out once, so the copies cannot outgrow the input.
  const take: Take = (length) => {
    check(isBelow(length, bytes.length - offset + 1));
    return bytes.subarray(offset, (offset += length));
  };

  const objects = rows.map((row) => {
    check(isList(row) && isBelow(row[0], builders.length));
    return builders[row[0]].create(row, take);
  });
  check(offset === bytes.length);

  let filled = 0;
  const resolve = (slot: unknown, mayBeClass: boolean): unknown => {
    if (typeof slot !== 'object' || slot === null) return slot;
    check(isList(slot));
    const first = slot[0];
    if (typeof first !== 'number')
      return readSpecial(first, slot[1], mayBeClass ? find : undefined);
    check(isBelow(first, objects.length) && (first < filled || objects[first] !== undefined));
    return objects[first];
  };

  for (; filled < rows.length; filled++) {
    const row = rows[filled] as unknown[];
    const builder: ShapeBuilder = builders[row[0] as number];
    const children = row.slice(builder.start);
    const classAt = children.length - builder.constructorAt;
    for (let i = 0; i < children.length; i++) children[i] = resolve(children[i], i === classAt);
    objects[filled] = builder.fill(objects[filled], children);
  }
  return resolve(root, false);
}

function readSpecial(kind: unknown, text: unknown, find: FindClass | undefined): unknown {
  if (kind === 'undefined') return undefined;
  if (kind === 'accessor') return CLASS_ACCESSOR;
  check(typeof text === 'string');
  switch (kind) {
    case 'number':
      check(NUMBERS.has(text));
      return NUMBERS.get(text);
    case 'bigint':
      return text.startsWith('-') ? -BigInt(`0x${text.slice(1)}`) : BigInt(`0x${text}`);
    case 'symbol':
      return Symbol.for(text);
    default: {
      // Under any other key, such as `then` or `toJSON`, somebody would call the class.
      check(kind === 'class' && find);
      const { role, target } = find(text);
      check(role === 'constructor');
      return target;
    }
  }
}

function isList(value: unknown): value is unknown[] {
  return Array.isArray(value);
}

function isBelow(value: unknown, limit: number): value is number {
  return typeof value === 'number' && value >>> 0 === value && value < limit;
}
