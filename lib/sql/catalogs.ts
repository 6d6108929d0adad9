import type { Description } from './description.js';
import type { Dialect } from './sql-tokens.js';

/* What a database says of itself. It knows the views, partitions and foreign keys that no model shows. */

/** Gives the rows of a query that has no parameters. */
export type Query = (sql: string) => Promise<unknown>;

const ref = (oid: string): string =>
  `(SELECT json_build_object('schema', rn.nspname, 'name', rc.relname) FROM pg_class rc JOIN pg_namespace rn ON rn.oid = rc.relnamespace WHERE rc.oid = ${oid})`;
const columns = (table: string, numbers: string): string =>
  `ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = ${table} AND attnum = ANY(${numbers}))`;
const action = (type: string): string =>
  `CASE ${type} WHEN 'c' THEN 'CASCADE' WHEN 'n' THEN 'SET NULL' WHEN 'd' THEN 'SET DEFAULT' ELSE '' END`;
const IS_OWN = `n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'`;

const POSTGRES = `SELECT json_build_object(
  'tables', ARRAY(
    SELECT json_strip_nulls(json_build_object(
      'schema', n.nspname, 'name', c.relname, 'isVisible', pg_table_is_visible(c.oid),
      'sources', CASE WHEN c.relkind IN ('v', 'm') THEN pg_get_viewdef(c.oid) END,
      'policies', (SELECT string_agg(pg_get_expr(polqual, polrelid), ', ' ORDER BY oid) FROM pg_policy WHERE polrelid = c.oid),
      'parents', ARRAY(SELECT ${ref('i.inhparent')} FROM pg_inherits i WHERE i.inhrelid = c.oid)))
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND ${IS_OWN} ORDER BY c.oid),
  'keys', ARRAY(
    SELECT json_build_object(
      'from', ${ref('k.conrelid')}, 'columns', ${columns('k.conrelid', 'k.conkey')},
      'to', ${ref('k.confrelid')}, 'referenced', ${columns('k.confrelid', 'k.confkey')},
      'onDelete', ${action('k.confdeltype')}, 'onUpdate', ${action('k.confupdtype')})
    FROM pg_constraint k WHERE k.contype = 'f' ORDER BY k.oid),
  'functions', ARRAY(
    SELECT p.proname FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
    WHERE ${IS_OWN} AND p.provolatile <> 'i' AND NOT EXISTS (
      SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e') ORDER BY 1)
)::text AS description`.replace(/\s+/g, ' ');

const SQLITE = `SELECT json_object(
  'tables', json((SELECT json_group_array(json_patch(json_object('name', name),
      json_object('sources', CASE type WHEN 'view' THEN sql END)))
    FROM sqlite_master WHERE type IN ('table', 'view'))),
  'keys', json((SELECT json_group_array(json_object(
      'from', json_object('name', m.name), 'columns', json_array(k."from"), 'to', json_object('name', k."table"),
      'referenced', json(CASE WHEN k."to" IS NOT NULL THEN json_array(k."to") END),
      'onDelete', k.on_delete, 'onUpdate', k.on_update))
    FROM sqlite_master m JOIN pragma_foreign_key_list(m.name) k WHERE m.type = 'table'))
) AS description`.replace(/\s+/g, ' ');

const CATALOGS: Partial<Record<Dialect, string>> = { postgres: POSTGRES, sqlite: SQLITE };

/** Gives nothing for a database whose catalog is not read. */
export async function readCatalog(
  dialect: Dialect,
  query: Query,
): Promise<Description | undefined> {
  const sql = CATALOGS[dialect];
  if (sql === undefined) return undefined;
  const [{ description }] = (await query(sql)) as [{ description: string }];
  return JSON.parse(description, (key, value: unknown) =>
    // SQLite keeps the whole `CREATE VIEW`.
    key === 'sources'
      ? String(value).replace(/^CREATE\b.*?\bAS\b(?=\s*\(*\s*(SELECT|WITH|VALUES)\b)/is, '')
      : value,
  ) as Description;
}
