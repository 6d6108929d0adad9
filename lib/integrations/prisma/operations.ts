/* The effect of an operation on a model: its tables, and its rows once the result is there. */
import type { Database, Effect } from '../../sql/database.js';
import type { TableRef, Write } from '../../sql/description.js';
import { type RowAnalysis, rowsToRead } from '../../sql/rows/row-analysis.js';
import { type RowTable, rowTableOf } from '../../sql/rows/row-table.js';
import { type TableWrite, writtenRows } from '../../sql/rows/written-rows.js';
import type { Schema, Table } from '../../sql/schema.js';
import type { KnownValues } from './arguments.js';
import type { PrismaRequest } from './client.js';
import { ModelReads, shownIn, topRows } from './model-reads.js';
import { FromResult, LEFT_OUT, type ModelWrite, ModelWrites } from './model-writes.js';
import type { PrismaModel } from './models.js';

const QUERIES = /^(find(Unique|First)(OrThrow)?|findMany)$/;
const AGGREGATES = /^(count|aggregate|groupBy)$/;
const WRITES = /^(create|update|upsert|delete)(Many(AndReturn)?)?$/;

/** Gives nothing for an operation that it does not know, or arguments that it cannot read, which are Prisma's to refuse. */
export function effectOfOperation(
  database: Database,
  model: PrismaModel,
  { action, args, dataPath = [] }: Pick<PrismaRequest, 'action' | 'args' | 'dataPath'>,
): Effect | undefined {
  const isWrite = WRITES.test(action);
  const [reads, writes] = [new ModelReads(isWrite), new ModelWrites()];
  try {
    if (AGGREGATES.test(action)) reads.addAggregate(model, args);
    else if (isWrite || QUERIES.test(action))
      reads.addQuery(
        model,
        args,
        dataPath.filter((_, index) => index % 2 === 1),
      );
    else return undefined;
    if (isWrite) writes.add(model, action, args);
  } catch {
    return undefined;
  }
  const effect = database.effectOfTables(
    [...new Set(reads.list.map(({ table }) => table))],
    tableWritesOf(writes.list),
  );
  const [{ schema }, [step]] = [database, effect.steps];
  const rows: RowAnalysis = {
    toRead() {
      const found = reads.list.map((read) => ({ read, table: soleTable(schema, read.table)?.[1] }));
      const opaque = found.flatMap(({ read, table }) =>
        table ? [] : schema.find(read.table).map(({ name }) => name),
      );
      return rowsToRead(
        step,
        found.flatMap(({ table }) => table ?? []),
        opaque,
        (result) =>
          found.flatMap(({ read, table }) =>
            table ? [[table, read.toRowRead(result.rows)] as const] : [],
          ),
      );
    },
    toWrite: () => (result) => {
      const returned = dataPath.length === 0 ? topRows(result.rows) : undefined;
      const shown = new Map<string, unknown[] | undefined>();
      const valuesOf = (column: string): unknown[] | undefined =>
        (shown.has(column) ? shown : shown.set(column, shownIn(model, returned, column))).get(
          column,
        );
      const first = writes.list.find(({ kind, isReturned }) => kind === 'insert' && isReturned);
      const all = writes.list.map((write) => resolved(schema, write, valuesOf, write === first));
      return writtenRows(step, all.every((write) => write !== undefined) ? all : []);
    },
  };
  return { ...effect, rows };
}

function tableWritesOf(writes: readonly ModelWrite[]): Write[] {
  const merged = new Map<TableRef, { table: TableRef; deletes: boolean; updates: Set<string> }>();
  for (const { table, kind, sets } of writes) {
    const write = merged.get(table) ?? { table, deletes: false, updates: new Set() };
    merged.set(table, write);
    write.deletes ||= kind === 'delete';
    if (kind === 'update') for (const column of sets.keys()) write.updates.add(column);
  }
  return [...merged.values()];
}

function soleTable(schema: Schema, ref: TableRef): [Table, RowTable | undefined] | undefined {
  const tables = schema.find(ref);
  return tables.length === 1 ? [tables[0], rowTableOf(tables[0])] : undefined;
}

/** `valuesOf` gives a column's values in the result. Those of inserts are counted once, with the first. */
function resolved(
  schema: Schema,
  write: ModelWrite,
  valuesOf: (column: string) => unknown[] | undefined,
  isFirst: boolean,
): TableWrite | undefined {
  const [table, rowTable] = soleTable(schema, write.table) ?? [];
  const { kind, isReturned } = write;
  if (table === undefined) return undefined;
  const flagsOf = (column: string): string => rowTable?.columns.get(column)?.flags ?? 'd';
  const resolve = (known: KnownValues): KnownValues =>
    new Map(
      Array.from(known, ([column, values]) => [
        column,
        values.flatMap((value): unknown[] => {
          if (value instanceof FromResult) return valuesOf(value.column) ?? [undefined];
          return [value === LEFT_OUT ? (flagsOf(column).includes('d') ? undefined : null) : value];
        }),
      ]),
    );
  const [filters, sets] = [resolve(write.filters), resolve(write.sets)];
  const returned: KnownValues = new Map();
  for (const key of (isReturned && rowTable?.keys.keys()) || []) {
    const values = valuesOf(key);
    if (values && kind === 'insert') returned.set(key, isFirst ? values : []);
    else if (values && key === rowTable?.id && !sets.has(key) && !flagsOf(key).includes('g'))
      filters.set(key, values);
  }
  return { table, kind, filters, sets, returned };
}
