import type { Take } from './built-ins.js';
import { check, GRAPH_HEADER_BYTES } from './format.js';
import { readShape, type Builder, type FindClass } from './read-shape.js';

const NUMBERS = new Map<unknown, number>([
  ['-0', -0],
  ['NaN', NaN],
  ['Infinity', Infinity],
  ['-Infinity', -Infinity],
]);

/** Reads a value in the graph form. It trusts nothing, and throws at the first flaw. */
export function readGraph(bytes: Buffer, find: FindClass): unknown {
  let offset = GRAPH_HEADER_BYTES + bytes.readUInt32BE(1);
  check(offset <= bytes.length);
  const graph: unknown = JSON.parse(bytes.toString('utf8', GRAPH_HEADER_BYTES, offset));
  check(isList(graph) && graph.length === 3);
  const [shapes, rows, root] = graph;
  check(isList(shapes) && isList(rows));

  // Each byte is handed out once, so the copies cannot outgrow the input.
  const take: Take = (length) => {
    check(isBelow(length, bytes.length - offset + 1));
    return bytes.subarray(offset, (offset += length));
  };

  const builders = shapes.map((shape) => readShape(shape, find));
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
    const builder: Builder = builders[row[0] as number];
    const children = row.slice(builder.start);
    const classAt = children.length - builder.constructorAt;
    for (let i = 0; i < children.length; i++) children[i] = resolve(children[i], i === classAt);
    objects[filled] = builder.fill(objects[filled], children);
  }
  return resolve(root, false);
}

function readSpecial(kind: unknown, text: unknown, find: FindClass | undefined): unknown {
  if (kind === 'undefined') return undefined;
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
