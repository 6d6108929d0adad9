import type { TableRef, Write } from '../../sql/description.js';
import type { PrismaModel, Relation } from './models.js';

/* The tables of a Prisma operation, from its arguments. */

const READS = /^(find(Unique|First)(OrThrow)?|findMany|count|aggregate|groupBy)$/;
const WRITES = /^(create|update|upsert|delete)(Many(AndReturn)?)?$/;
/** Prisma's own words in arguments. A field may have the same name. */
const WORDS = new Set(
  (
    'where select include orderBy cursor having data create update upsert connect connectOrCreate disconnect set ' +
    'delete deleteMany updateMany createMany some every none is isNot'
  ).split(' '),
);

type ArgumentFields = Record<string, unknown>;

/** Prisma sends what an object's `toJSON` gives. */
function asSent(value: unknown): unknown {
  const { toJSON } = Object(value) as { toJSON?: unknown };
  return typeof toJSON === 'function' && !ArrayBuffer.isView(value) ? toJSON.call(value) : value;
}

const objectsIn = (value: unknown): ArgumentFields[] =>
  [value]
    .flat()
    .map(asSent)
    .filter(
      (item): item is ArgumentFields =>
        typeof item === 'object' && item !== null && !ArrayBuffer.isView(item),
    );

const entriesOf = (object: ArgumentFields): [string, unknown][] =>
  Object.entries(object).filter(([, value]) => value !== undefined);

/** `false` turns an option off, as in `include`. Elsewhere it is a value like any other. */
const optionsOf = (object: ArgumentFields): [string, unknown][] =>
  entriesOf(object).filter(([, value]) => value !== false);

/** Gives nothing for an operation that it does not know, or arguments that it cannot read, which are Prisma's to refuse. */
export function tablesOf(
  model: PrismaModel,
  operation: string,
  args: unknown,
): { reads: TableRef[]; writes: Write[] } | undefined {
  if (!READS.test(operation) && !WRITES.test(operation)) return undefined;
  const reads = new Set([model.table]);
  const writes: Write[] = [];
  try {
    addReads(model, args, reads);
    if (WRITES.test(operation)) addWrites(model, operation, objectsIn(args)[0] ?? {}, writes);
  } catch {
    return undefined;
  }
  return { reads: [...reads], writes };
}

/** Wherever a relation is named, be it in `include`, a filter or an order, its tables are read. */
function addReads(model: PrismaModel, args: unknown, reads: Set<TableRef>): void {
  const follow = ({ target, joinTable }: Relation): void => {
    reads.add(target.table);
    if (joinTable) reads.add(joinTable);
  };
  for (const object of objectsIn(args)) {
    for (const [key, value] of optionsOf(object)) {
      const relation = model.relations.get(key);
      if (relation !== undefined) {
        follow(relation);
        addReads(relation.target, value, reads);
      }
      // At the top of `aggregate` and `groupBy`, it counts rows.
      if (
        (key === 'select' || key === 'include') &&
        (Object(value) as ArgumentFields)._count === true
      )
        model.relations.forEach(follow);
      if (!model.columns.has(key) || WORDS.has(key)) addReads(model, value, reads);
    }
  }
}

/** `operation` is one of the client's, or one that is nested in another's `data`. */
function addWrites(
  model: PrismaModel,
  operation: string,
  args: ArgumentFields,
  writes: Write[],
): void {
  const { table } = model;
  if (operation.startsWith('delete')) return void writes.push({ table, deletes: true });
  const creates = operation.startsWith('create')
    ? [args, ...objectsIn(args.data)]
    : objectsIn(args.create);
  const updates = operation.startsWith('update')
    ? [args, ...objectsIn(args.data)]
    : objectsIn(args.update);
  const columns = updates.flatMap((data) =>
    entriesOf(data).flatMap(([key]) => model.columns.get(key) ?? []),
  );
  writes.push({ table, updates: new Set(columns) });
  for (const data of [...creates, ...updates]) {
    for (const [key, value] of entriesOf(data)) {
      const relation = model.relations.get(key);
      if (relation !== undefined) addNestedWrites(relation, value, writes);
    }
  }
}

function addNestedWrites({ target, links }: Relation, operations: unknown, writes: Write[]): void {
  for (const [operation, args] of objectsIn(operations).flatMap(optionsOf)) {
    if (!operation.startsWith('update')) writes.push(...links);
    if (['connect', 'disconnect', 'set'].includes(operation)) continue;
    for (const each of args === true ? [{}] : objectsIn(args))
      addWrites(target, operation, each, writes);
  }
}
