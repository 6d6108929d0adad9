import type { SqlStep } from '../reach.js';
import type { Schema } from '../schema.js';
import { rowTableOf } from './row-table.js';

/** Says in plain words why a statement's table is not followed by row. */
export function whyWhole(schema: Schema, steps: readonly SqlStep[], name: string): string {
  const table = schema.tableNamed(name);
  if (table === undefined || steps.some(({ indirect }) => indirect === undefined))
    return 'the statement names something that the catalog lacks';
  const { sources, onRead, layout, ignoresTransactions } = table.info;
  if (sources !== undefined) return 'it is a view';
  if (onRead !== undefined) return 'it has row-level security';
  if (table.parents.length + table.children.length > 0) return 'it has partitions or inherits';
  if (layout === undefined && table.info.onWrite?.length && !ignoresTransactions)
    return 'it has a trigger or a rule';
  if (layout === undefined) return 'it is of a kind whose rows are not followed';
  if (steps.some(({ indirect }) => indirect?.has(name)))
    return 'it is read through a view, a function or a policy';
  if (schema.find({ name: table.info.name }).length > 1)
    return 'several schemas have a table of its name';
  if (steps.some(({ writes }) => writes.length > 0)) return 'the statement also writes';
  return rowTableOf(table)?.keys.size === 0
    ? 'no condition on a key'
    : "the statement's shape is not followed by row";
}
