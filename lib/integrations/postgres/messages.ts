/* Reads the messages of the feed's triggers, whose layout is in docs/format.md. Anybody may send others on the channel. */
import type { WriteSet } from '../../format/write-set.js';
import type { TableRef } from '../../sql/description.js';
import { type RowTable, rowTableOf } from '../../sql/rows/row-table.js';
import type { Schema } from '../../sql/schema.js';
import { HashedValue, type RowWrite, TableFacts } from '../../tracking/row-rules.js';

type Digests = Record<string, [before: string | null, after: string | null]>;
type RowMessage = [
  schema: string,
  table: string,
  kind: RowWrite['kind'],
  keys: Digests,
  changed: string[] | null,
];

/** Adds what a message says was written. One that begins with a space repeats a row's table for release 1.1. */
export function addMessage(written: WriteSet, payload: string | undefined, schema: Schema): void {
  if (!payload?.startsWith('[')) return;
  const add = (table: TableRef, facts?: TableFacts): void => {
    for (const name of schema.reportedWritten(table))
      written.add(name, name === schema.nameOf(table) ? facts : undefined);
  };
  try {
    const parts = JSON.parse(payload) as unknown[];
    if (parts.length === 4 && parts.every((part) => typeof part === 'string')) {
      add({ schema: parts[0], name: parts[1] });
      add({ schema: parts[2], name: parts[3] });
    } else if (parts.length === 5 && parts.slice(0, 3).every((part) => typeof part === 'string')) {
      const message = parts as RowMessage;
      const ref = { schema: message[0], name: message[1] };
      const [table, ...namesakes] = schema.find(ref);
      const rowTable = table && namesakes.length === 0 ? rowTableOf(table) : undefined;
      const facts = rowTable && new TableFacts(rowTable);
      if (rowTable) facts?.addWrite(writeOf(rowTable, message));
      add(ref, facts);
    }
  } catch {
    // It is somebody else's.
  }
}

function writeOf({ id, columns }: RowTable, [, , kind, digests, changed]: RowMessage): RowWrite {
  const keys = new Map(Object.entries(digests).map(([name, pair]) => [name.toLowerCase(), pair]));
  const valuesOf = (column: string, when: 0 | 1): unknown[] => {
    const digest = keys.get(column)?.[when];
    return digest === null ? [] : [digest ? new HashedValue(digest) : undefined];
  };
  const set =
    kind === 'delete' ? [] : (changed?.map((name) => name.toLowerCase()) ?? [...columns.keys()]);
  // An update that names its row spares the reads by its other keys, unless they use a changed column.
  const fixed =
    kind === 'update' && id !== undefined && keys.get(id)?.[0] ? [id] : [...keys.keys()];
  return {
    kind,
    filters: new Map(fixed.map((column) => [column, valuesOf(column, 0)])),
    sets: new Map(set.map((column) => [column, valuesOf(column, 1)])),
  };
}
