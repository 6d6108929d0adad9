/*
 * MongoDB in the terms of a SQL database, so that it can share sessions and the rules of rows. A collection is a table whose
 * one key is `_id`, and a view is written out as SQL that names the same collections.
 */
import { WriteSet } from '../../format/write-set.js';
import { type Database, type Effect, effectOfSteps } from '../../sql/database.js';
import type { TableInfo } from '../../sql/description.js';
import type { Dialect } from '../../sql/dialects/dialect.js';
import { standard } from '../../sql/dialects/standard.js';
import { type RowAnalysis, rowsToRead } from '../../sql/rows/row-analysis.js';
import { ANY_TABLE, isPlainTable, type Schema } from '../../sql/schema.js';
import { type KeyedTable, TableFacts } from '../../tracking/row-rules.js';
import { aggregateOf, type MongoOperation } from './operations.js';

interface CollectionInfo {
  readonly name: string;
  readonly type?: string;
  readonly options?: {
    readonly viewOn?: string;
    readonly pipeline?: unknown;
    readonly capped?: boolean;
  };
}

const ID = '_id';
/** The layout of a plain collection. Its key is not spelt as a column of SQL is. */
const NO_COLUMNS = '[[],[]]';
const KEYS: KeyedTable['keys'] = new Map([[ID, { isUnique: true, spell }]]);

/** A collation may ignore case, signs and leading zeros. */
function spell(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isSafeInteger(value) ? String(value) : undefined;
  if (typeof value === 'string')
    return /^[ -~]*$/.test(value) ? value.toLowerCase().replace(/[^a-z1-9]/g, '') : undefined;
  const { _bsontype: type } = Object(value) as { _bsontype?: unknown };
  if (type === 'ObjectId') return (value as { toHexString(): string }).toHexString();
  return type === 'Binary'
    ? (value as { toString(encoding: string): string }).toString('hex')
    : undefined;
}

function tableOf({
  name,
  type,
  options: { viewOn, pipeline, capped } = {},
}: CollectionInfo): TableInfo {
  // An insert into a capped collection deletes other documents, and a time series has no unique `_id`.
  if (type !== 'view' || viewOn === undefined)
    return { name, layout: capped || type === 'timeseries' ? undefined : NO_COLUMNS };
  const sources = [viewOn, ...(aggregateOf(undefined, pipeline).reads ?? [])];
  return {
    name,
    sources: sources.map((source) => `TABLE "${source.replaceAll('"', '""')}"`).join('; '),
  };
}

/** Its query gives the list of collections. */
export const mongodb: Dialect = {
  ...standard,
  commitsImplicitly: false,
  abortsOnError: true,
  async readCatalog(query) {
    const tables = ((await query('listCollections')) as CollectionInfo[])
      .map(tableOf)
      .sort((a, b) => (a.name < b.name ? -1 : 1));
    return { description: { tables, keys: [] } };
  },
};

function keyedTableOf(schema: Schema, name: string): KeyedTable | undefined {
  const [table, ...namesakes] = schema.find({ name });
  return table?.name === name && namesakes.length === 0 && isPlainTable(table)
    ? { name, signature: 0, id: ID, keys: KEYS }
    : undefined;
}

export function effectOf(database: Database, operation: MongoOperation): Effect {
  const { byId, reads = [], writes = [], isUnknown, changesSchema } = operation;
  const { schema } = database;
  if (isUnknown)
    return effectOfSteps([
      { reads: schema.everything, writes: schema.everything, writesAll: true, changesSchema },
    ]);
  if (changesSchema) return effectOfSteps([{ reads: [], writes: [], changesSchema }]);
  const written = [...new Set(writes.map(({ collection }) => collection))];
  const names = [...reads, ...(byId ? [byId.collection] : []), ...written];
  const isKnown = (name: string): boolean => schema.find({ name }).length > 0;
  const [found] = database.effectOfTables(
    names.map((name) => ({ name })),
    written.filter(isKnown).map((name) => ({ table: { name } })),
  ).steps;
  // Nothing but a view can lie behind a name, and no view can be written. So a write to a new collection reaches no other.
  const strangers = written.filter((name) => !isKnown(name));
  const step = {
    ...found,
    writes:
      strangers.length > 0
        ? [...new Set([...found.writes, ...strangers, ANY_TABLE])]
        : found.writes,
    changesSchema: writes.some(
      ({ collection, kind = 'insert' }) => kind === 'insert' && !isKnown(collection),
    ),
  };
  const rows: RowAnalysis = {
    toRead() {
      const table = byId && keyedTableOf(schema, byId.collection);
      const read = byId && {
        filters: [[ID, byId.ids] as const],
        shown: () => undefined,
        used: ['*'],
        deciding: ['*'],
        countsHiddenRows: true,
      };
      const whole = reads.flatMap((name) => schema.find({ name }).map((each) => each.name));
      return table && read && rowsToRead(step, [table], whole, () => [[table, read]]);
    },
    toWrite: () => () => {
      const result = new WriteSet();
      for (const { collection, kind, ids } of step.indirect ? writes : []) {
        const table = keyedTableOf(schema, collection);
        const facts = table && kind && new TableFacts(table);
        // In SQL no filter matches a null, but here one does, so it counts as unknown.
        const known = new Map([[ID, ids?.()?.map((id) => id ?? undefined) ?? [undefined]]]);
        if (kind)
          facts?.addWrite(
            kind === 'insert'
              ? { kind, filters: new Map(), sets: known }
              : { kind, filters: known, sets: new Map() },
          );
        result.add(collection, facts);
      }
      for (const name of step.writes) if (!result.has(name)) result.add(name);
      return result;
    },
  };
  return { ...effectOfSteps([step]), rows };
}
