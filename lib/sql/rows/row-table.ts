/*
 * A table's columns and keys, as the rules of rows take them. One value has many spellings, such as `'007'` and `7`, or a
 * text in any case. Each key merges all the spellings that its column might take to be equal. To merge too many costs a
 * miss at most, and a value for which that cannot be done is unknown. The feed's triggers spell values in the same way, without
 * knowing a column's type, so a text loses the signs that a UUID may have.
 */
import { hash32 } from '../../keys/hash.js';
import type { KeyedTable, TableKey } from '../../tracking/row-rules.js';
import type { ColumnLayout, Equality, TableLayout } from '../description.js';
import { isPlainTable, type Table } from '../schema.js';

export interface Column {
  readonly equality: Equality | null;
  readonly flags: string;
}

export interface RowTable extends KeyedTable {
  /** By their names in lower case, in their order. */
  readonly columns: ReadonlyMap<string, Column>;
}

const known = new WeakMap<Table, RowTable | undefined>();

/** Gives nothing for a table that cannot be followed by row. */
export function rowTableOf(table: Table): RowTable | undefined {
  if (!known.has(table))
    known.set(
      table,
      isPlainTable(table) ? parseLayout(table.name, table.info.layout as string) : undefined,
    );
  return known.get(table);
}

function parseLayout(name: string, layout: string): RowTable | undefined {
  const [list, keyList] = JSON.parse(layout) as TableLayout;
  const layouts = new Map(list.map((column) => [column[0].toLowerCase(), column]));
  if (layouts.size < list.length) return undefined;
  const keys = new Map<string, TableKey>();
  let id: string | undefined;
  for (const [given, kind] of keyList) {
    const key = given.toLowerCase();
    const column = layouts.get(key);
    if (!column?.[1]) continue;
    keys.set(key, {
      isUnique: kind !== 'key' || keys.get(key)?.isUnique === true,
      spell: (value) => spell(column, value),
    });
    if (kind === 'id') id = key;
  }
  const columns = new Map(
    Array.from(layouts, ([key, [, equality, , flags]]) => [key, { equality, flags }]),
  );
  return { name, signature: hash32(layout) | 0, id, keys, columns };
}

function spell([, equality, limit, flags]: ColumnLayout, value: unknown): string | undefined {
  if (equality === 'integer') {
    const isNumeral =
      typeof value === 'number' ||
      typeof value === 'bigint' ||
      (typeof value === 'string' && /^[+-]?\d{1,30}$/.test(value));
    // Integers beyond 2 ** 53 are merged with their neighbours, as a driver or a comparison with a text may do.
    const number = isNumeral ? Number(value) : NaN;
    const size = 2 ** (limit ?? Infinity);
    const fits = flags.includes('u')
      ? number >= 0 && number < size
      : number >= -size / 2 && number < size / 2;
    return Number.isInteger(number) && fits ? String(BigInt(number)) : undefined;
  }
  if (typeof value !== 'string') return undefined;
  if (equality === 'uuid')
    return /^[\da-f]{32}$/.exec(value.toLowerCase().replace(/[-{}]/g, ''))?.[0];
  return /^[ -~]*$/.test(value) && value.length <= (limit ?? Infinity)
    ? value.trimEnd().toLowerCase().replace(/[-{}]/g, '')
    : undefined;
}
