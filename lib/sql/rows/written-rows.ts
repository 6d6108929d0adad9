/* The facts of writes to tables, together with those of their cascades. */
import { WriteSet } from '../../format/write-set.js';
import { type ColumnValues, type RowWrite, TableFacts } from '../../tracking/row-rules.js';
import type { SqlStep } from '../reach.js';
import type { Table } from '../schema.js';
import { type RowTable, rowTableOf } from './row-table.js';

export interface TableWrite extends RowWrite {
  readonly table: Table;
  /** The values that the database has given back for the inserted rows. */
  readonly returned?: ColumnValues;
}

/** Keys that refer to each other in a circle would pass values on for ever. */
const MAX_EXACT_STEPS = 64;

/** All that a step writes: by row where `writes` tell how, and otherwise as a whole. */
export function writtenRows(
  { writes: names, indirect }: SqlStep,
  writes: readonly TableWrite[],
): WriteSet {
  const facts = factsOfWrites(indirect ? writes : []);
  const written = new WriteSet();
  for (const name of new Set([...names, ...facts.keys()]))
    written.add(name, indirect?.has(name) ? undefined : facts.get(name));
  return written;
}

function factsOfWrites(writes: readonly TableWrite[]): Map<string, TableFacts> {
  const found = new Map<string, TableFacts>();
  const queue = writes.map((given): [Table, RowWrite] => {
    const rowTable = rowTableOf(given.table);
    const write = rowTable && asStored(rowTable, given);
    for (const [column, values] of given.returned ?? []) write?.sets.set(column, values);
    return [given.table, write ?? given];
  });
  const done = new Set<string>();
  for (const [written, write] of queue) {
    const rowTable = rowTableOf(written);
    // The statement's step has such a table, and all that it leads to, as written whole.
    if (rowTable === undefined) continue;
    const facts = found.get(written.name) ?? new TableFacts(rowTable);
    found.set(written.name, facts);
    facts.addWrite(write);
    for (const [referrer, cascaded] of cascadesOf(written, rowTable, write)) {
      // A step that knows no values is taken once for each shape.
      const shape = JSON.stringify([referrer.name, cascaded.kind, [...cascaded.sets.keys()]]);
      if (cascaded.filters.size > 0 && queue.length < writes.length + MAX_EXACT_STEPS)
        queue.push([referrer, cascaded]);
      else if (done.size < done.add(shape).size)
        queue.push([referrer, { ...cascaded, filters: new Map() }]);
    }
  }
  return found;
}

/** Takes into account what the database makes of a value, and the columns that it changes by itself. */
function asStored(
  { columns }: RowTable,
  { kind, filters, sets }: RowWrite,
): RowWrite & { sets: Map<string, readonly unknown[]> } {
  const stored = new Map(sets);
  for (const [name, { flags }] of kind === 'delete' ? [] : columns) {
    const isReplaced = (value: unknown): boolean =>
      value === null
        ? !flags.includes('n') || flags.includes('a')
        : flags.includes('a') && Number(value) === 0;
    if (flags.includes('g')) stored.set(name, [undefined]);
    else if (sets.get(name)?.some(isReplaced)) stored.set(name, [undefined]);
  }
  const isExact = ([name]: [string, unknown]): boolean =>
    !columns.get(name)?.flags.includes('a') ||
    !filters.get(name)?.some((value) => Number(value) === 0);
  return { kind, filters: new Map([...filters].filter(isExact)), sets: stored };
}

function* cascadesOf(
  { referrers }: Table,
  parent: RowTable,
  { kind, filters, sets }: RowWrite,
): Generator<[Table, RowWrite]> {
  for (const { key, from } of kind === 'insert' ? [] : referrers) {
    const child = rowTableOf(from);
    const [columns, referenced] = [key.columns, key.referenced].map((names) =>
      names?.map((name) => name.toLowerCase()),
    );
    const action = (kind === 'delete' ? key.onDelete : key.onUpdate) ?? '';
    const movesKey = kind === 'delete' || (referenced?.some((column) => sets.has(column)) ?? true);
    if (child === undefined || columns === undefined || !movesKey || !/cascade|set/i.test(action))
      continue;
    const [column, target] =
      columns.length === 1 && referenced?.length === 1 ? [columns[0], referenced[0]] : [];
    const isAlike =
      column &&
      target &&
      parent.columns.get(target)?.equality === child.columns.get(column)?.equality;
    const known =
      isAlike &&
      filters.get(target)?.every((value) => parent.keys.get(target)?.spell(value) !== undefined)
        ? filters.get(target)
        : undefined;
    const fixed = new Map(column && known ? [[column, known]] : []);
    if (kind === 'delete' && /cascade/i.test(action))
      yield [from, { kind, filters: fixed, sets: new Map() }];
    else
      yield [
        from,
        asStored(child, {
          kind: 'update',
          filters: fixed,
          sets: new Map(columns.map((name) => [name, [/null/i.test(action) ? null : undefined]])),
        }),
      ];
  }
}
