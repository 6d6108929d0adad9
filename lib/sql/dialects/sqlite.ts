/* SQLite. Its catalog keeps the text of each `CREATE`. It has no routines, and its DDL is part of the transaction. */
import { groupBy } from '../../util/group-by.js';
import type { ForeignKey, TableInfo, TableLayout } from '../description.js';
import type { CatalogReading, Dialect, Query } from './dialect.js';
import {
  control,
  keysOfIndexes,
  NO_TABLES,
  SCANNED,
  SETS_SESSION,
  STATEMENTS,
} from './standard.js';

const CATALOG = `SELECT json_object(
  'objects', json((SELECT json_group_array(json_array(type, tbl_name, sql, json(CASE WHEN type = 'table' AND sql NOT LIKE 'CREATE VIRTUAL%' THEN json_array(
      json((SELECT json_group_array(json_array(name, type, "notnull", dflt_value IS NOT NULL, pk, hidden)) FROM pragma_table_xinfo(o.tbl_name))),
      json((SELECT json_group_array(json_array(i.name, i."unique" AND NOT i.partial, k.name))
        FROM pragma_index_list(o.tbl_name) i JOIN pragma_index_info(i.name) k))) END))) FROM (
      SELECT type, tbl_name, sql FROM sqlite_master WHERE type <> 'index'
      UNION ALL SELECT type, tbl_name, sql FROM sqlite_temp_master WHERE type = 'trigger') o)),
  'keys', json((SELECT json_group_array(json(info)) FROM (SELECT json_object(
      'from', json_object('name', m.name), 'columns', json_group_array(k."from"), 'to', json_object('name', k."table"),
      'referenced', json(CASE WHEN k."to" IS NOT NULL THEN json_group_array(k."to") END),
      'onDelete', k.on_delete, 'onUpdate', k.on_update) AS info
    FROM sqlite_master m JOIN pragma_foreign_key_list(m.name) k WHERE m.type = 'table' GROUP BY m.name, k.id)))
) AS catalog`.replace(/\s+/g, ' ');

type SqliteTable = [
  columns: [
    name: string,
    type: string,
    isNotNull: number,
    hasDefault: number,
    placeInKey: number,
    isGenerated: number,
  ][],
  indexed: [index: string, isUnique: number, column: string | null][],
];

function layoutOf(
  sql: string,
  [columns, indexed]: SqliteTable,
  foreignKeys: readonly ForeignKey[] = [],
): string {
  const hasOwnCollation = /\bCOLLATE\s+(?!["'`[]?(binary|nocase|rtrim)\b)/i.test(sql);
  const primary = columns.filter(([, , , , placeInKey]) => placeInKey > 0);
  const rowId =
    primary.length === 1 && /^integer$/i.test(primary[0][1]) && !/\bDESC\b/i.test(sql)
      ? primary[0][0]
      : undefined;
  // Any other primary key may be null, unless it says otherwise.
  const id = rowId ?? (primary.length === 1 && primary[0][2] ? primary[0][0] : undefined);
  const layout: TableLayout = [
    columns.map(([name, type, isNotNull, hasDefault, , isGenerated]) => [
      name,
      /int/i.test(type)
        ? 'integer'
        : /char|clob|text/i.test(type) && !hasOwnCollation
          ? 'text'
          : null,
      null,
      (name === rowId ? 'ad' : (isNotNull ? '' : 'n') + (hasDefault ? 'd' : '')) +
        (isGenerated ? 'g' : ''),
    ]),
    [
      ...(id === undefined ? [] : [[id, 'id'] as [string, 'id']]),
      ...keysOfIndexes(
        indexed.map(([index, isUnique, column]) => ({ index, isUnique: isUnique === 1, column })),
      ),
      ...foreignKeys
        .flatMap((key) => key.columns)
        .map((column): [string, 'key'] => [column, 'key']),
    ],
  ];
  return JSON.stringify(layout);
}

interface SqliteCatalog {
  readonly objects: readonly [
    type: 'table' | 'view' | 'trigger',
    table: string,
    sql: string,
    SqliteTable | null,
  ][];
  readonly keys: readonly ForeignKey[];
}

async function readCatalog(query: Query): Promise<CatalogReading> {
  const [{ catalog }] = (await query(CATALOG)) as [{ catalog: string }];
  const { objects, keys } = JSON.parse(catalog) as SqliteCatalog;
  const keysOf = groupBy(keys, ({ from }) => from.name);
  const triggers = new Map<string, string[]>();
  for (const [type, table, sql] of objects) {
    const name = table.toLowerCase();
    if (type === 'trigger')
      triggers.set(name, [...(triggers.get(name) ?? []), sql.replace(/^.*?\bBEGIN\b/is, '')]);
  }
  const tables = objects
    .filter(([type]) => type !== 'trigger')
    .map(([type, name, sql, table]): TableInfo => {
      const onWrite = triggers.get(name.toLowerCase()) ?? [];
      // With this clause on a constraint, a plain write may delete the rows that are in its way.
      if (/\bCONFLICT\s+REPLACE\b/i.test(sql))
        onWrite.push(`DELETE FROM "${name.replaceAll('"', '""')}"`);
      return {
        name,
        onWrite,
        layout: table && onWrite.length === 0 ? layoutOf(sql, table, keysOf.get(name)) : undefined,
        sources:
          type === 'view'
            ? sql.replace(/^CREATE\b.*?\bAS\b(?=\s*\(*\s*(SELECT|WITH|VALUES)\b)/is, '')
            : undefined,
        // A virtual table, such as a full-text index, may read any other.
        onRead: /^CREATE\s+VIRTUAL\b/i.test(sql) ? null : undefined,
      };
    });
  return { description: { tables, keys, routines: [], schemas: ['main'] } };
}

export const sqlite: Dialect = {
  defaultSchema: 'main',
  lexis: { nameQuotes: '"`[' },
  statements: [
    ...STATEMENTS,
    [/^replace /, SCANNED],
    [/^begin (deferred|immediate|exclusive)\b/, control('begin')],
    [/^end\b/, control('commit')],
    [/^(pragma|analyze|reindex)\b/, NO_TABLES],
    [/^pragma .*=/, SETS_SESSION],
    // TypeORM sends this with each isolation level.
    [/^pragma read_uncommitted = false$/, { sideEffect: undefined }],
    [/^(attach|detach) /, { changesSchema: true }],
  ],
  phrases: [[/\b(last_insert_rowid|changes|total_changes) \(/, SETS_SESSION]],
  savepointBegins: true,
  questionMarks: 'bound',
  readCatalog,
};
