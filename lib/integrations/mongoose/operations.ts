/* What a call of MongoDB's driver reads and writes, from its arguments. */
import type { RowWrite } from '../../tracking/row-rules.js';

export interface DocumentWrite {
  readonly collection: string;
  /** Left out if any document may be written in any way. */
  readonly kind?: RowWrite['kind'];
  /** The `_id`s of the documents, if they are known. It is asked after the call, by when the driver has made those of inserts. */
  readonly ids?: () => readonly unknown[] | undefined;
}

export interface MongoOperation {
  /** A collection of which only the documents with these `_id`s are read. */
  readonly byId?: { readonly collection: string; readonly ids: readonly unknown[] };
  /** The collections that are read whole. */
  readonly reads?: readonly string[];
  readonly writes?: readonly DocumentWrite[];
  /** Whether it may read and write anything. */
  readonly isUnknown?: boolean;
  readonly changesSchema?: boolean;
}

type DocumentFields = Partial<Record<string, unknown>>;

export const UNKNOWN_OPERATION: MongoOperation = { isUnknown: true, changesSchema: true };

const READ_COMMANDS = /^(find|count|distinct)$/;
const WRITE_COMMANDS = /^(insert|update|delete|findAndModify)$/i;
const HARMLESS_COMMANDS =
  /^(ping|hello|isMaster|buildInfo|(server|connection|replSetGet)Status|(db|coll)Stats|list(Collections|Databases|Indexes)|(create|drop)Indexes|getParameter|hostInfo|currentOp|explain|validate)$/i;

/** The fields that the driver would send. An object that serializes itself shows none. */
function fieldsOf(value: unknown): DocumentFields {
  if (
    typeof value !== 'object' ||
    value === null ||
    'toBSON' in value ||
    '_bsontype' in value ||
    ArrayBuffer.isView(value)
  )
    return {};
  return Symbol.toStringTag in value && value[Symbol.toStringTag] === 'Map'
    ? Object.fromEntries(value as Map<string, unknown>)
    : value;
}

/** The values that a filter fixes `_id` to. */
function idsOf(filter: unknown): readonly unknown[] | undefined {
  const { _id: id, $and: terms } = fieldsOf(filter);
  const { $eq: equal, $in: list } = fieldsOf(id);
  if (id !== undefined) return Array.isArray(list) ? [...(list as unknown[])] : [equal ?? id];
  return Array.isArray(terms) ? terms.map(idsOf).find((ids) => ids !== undefined) : undefined;
}

export function readOf(collection: string, filter: unknown): MongoOperation {
  const ids = idsOf(filter);
  return ids ? { byId: { collection, ids } } : { reads: [collection] };
}

export const insertOf = (collection: string, document: unknown): DocumentWrite => ({
  collection,
  kind: 'insert',
  ids: () => [fieldsOf(document)._id],
});

/** An upsert inserts the `_id` that its filter has, or else an unknown one. */
export function changeOf(
  collection: string,
  kind: 'update' | 'delete',
  filter: unknown,
  isUpsert?: unknown,
): DocumentWrite[] {
  const ids = idsOf(filter);
  const change: DocumentWrite = { collection, kind, ids: () => ids };
  return isUpsert
    ? [change, { collection, kind: 'insert', ids: () => (ids?.length === 1 ? ids : undefined) }]
    : [change];
}

/** One statement of a bulk operation, as the wire has it. */
export function bulkWriteOf(
  collection: string,
  batchType: number,
  statement: unknown,
): DocumentWrite[] {
  const { q: filter, upsert } = fieldsOf(statement);
  return batchType === 1
    ? [insertOf(collection, statement)]
    : changeOf(collection, batchType === 2 ? 'update' : 'delete', filter, upsert);
}

/** A stage that names a collection may stand at any depth, as in a `$facet`. */
export function aggregateOf(collection: string | undefined, pipeline: unknown): MongoOperation {
  const [reads, writes]: string[][] = [[], []];
  const nameIn = (value: unknown, field: string): string[] => {
    if (typeof value === 'string') return [value];
    const inner = fieldsOf(value)[field] ?? fieldsOf(value).coll;
    return inner === undefined ? [] : nameIn(inner, field);
  };
  const seen = new Set([pipeline]);
  for (const value of seen) {
    for (const [key, inner] of Object.entries(fieldsOf(value))) {
      if (['$lookup', '$graphLookup', '$unionWith'].includes(key))
        reads.push(...nameIn(inner, 'from'));
      if (key === '$out' || key === '$merge') writes.push(...nameIn(inner, 'into'));
      if (typeof inner === 'object') seen.add(inner);
    }
  }
  const own =
    collection === undefined ? {} : readOf(collection, fieldsOf(fieldsOf(pipeline)[0]).$match);
  return {
    byId: own.byId,
    reads: [...(own.reads ?? []), ...reads],
    writes: writes.map((name) => ({ collection: name })),
  };
}

/** Gives nothing for a command that touches no document. */
export function commandOf(command: unknown): MongoOperation | undefined {
  const fields = fieldsOf(command);
  const [[name, target] = ['', undefined]] = Object.entries(fields);
  if (HARMLESS_COMMANDS.test(name)) return undefined;
  if (typeof target !== 'string') return UNKNOWN_OPERATION;
  if (name === 'aggregate') return aggregateOf(target, fields.pipeline);
  if (WRITE_COMMANDS.test(name)) return { reads: [target], writes: [{ collection: target }] };
  return READ_COMMANDS.test(name) ? { reads: [target] } : UNKNOWN_OPERATION;
}
