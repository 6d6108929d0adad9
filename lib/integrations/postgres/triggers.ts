import { invalidOption, listOf, text } from '../../options/readers.js';
import type { TableRef } from '../../sql/description.js';

/** Of the channel, the function and the triggers. It is kept for good: it is in users' databases. */
export const NAME = 'nestjs_caching';

const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;
const literal = (value: string): string =>
  `E'${value.replaceAll('\\', '\\\\').replaceAll("'", "''")}'`;

/** A dot may end the schema, or be part of the table's name. */
function lookUp(table: string): string {
  const dot = table.indexOf('.');
  const whole = literal(identifier(table));
  if (dot < 0) return `${whole}::text::regclass`;
  const qualified = literal(
    `${identifier(table.slice(0, dot))}.${identifier(table.slice(dot + 1))}`,
  );
  return `coalesce(to_regclass(${whole}), ${qualified}::text::regclass)`;
}

/**
 * Gives one SQL statement for a migration, which is safe to run again. It adds the triggers through which
 * `postgresChanges` hears of writes to these tables. Each is spelt as in the database: `users` or `billing.Invoice`.
 */
export function postgresChangesSql(tables: readonly string[]): string {
  const path = "postgresChangesSql's argument";
  const names = listOf(text)(tables, path);
  if (names.length === 0 || names.some((name) => name.includes('\0')))
    throw invalidOption(path, 'a list of table names', tables);
  // A statement trigger fires only for the table that is named, so each partition gets one. The row
  // trigger is for those that come later, to which PostgreSQL copies it.
  const body = `
DECLARE
  root regclass;
  target regclass;
  arguments text;
BEGIN
  PERFORM pg_advisory_xact_lock(hashtext('${NAME}'));
  CREATE OR REPLACE FUNCTION ${NAME}() RETURNS trigger LANGUAGE plpgsql AS $function$
  BEGIN
    PERFORM pg_notify('${NAME}', json_build_array(TG_TABLE_SCHEMA, TG_TABLE_NAME, TG_ARGV[0], TG_ARGV[1])::text);
    RETURN NULL;
  END $function$;
  FOREACH root IN ARRAY ARRAY[${names.map(lookUp).join(', ')}] LOOP
    SELECT format('%L, %L', nspname, relname) INTO arguments
      FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE pg_class.oid = root;
    FOR target IN
      WITH RECURSIVE tree(id) AS (SELECT root::oid UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = id)
      SELECT id FROM tree WHERE NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = id AND tgname = '${NAME}')
    LOOP
      EXECUTE format('CREATE TRIGGER ${NAME} AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s
        FOR EACH STATEMENT EXECUTE FUNCTION ${NAME}(%s)', target, arguments);
      EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER ${NAME}', target);
    END LOOP;
    IF EXISTS (SELECT FROM pg_partitioned_table WHERE partrelid = root)
      AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = root AND tgname = '${NAME}_' || root::oid) THEN
      EXECUTE format('CREATE TRIGGER %I AFTER INSERT OR UPDATE OR DELETE ON %s
        FOR EACH ROW EXECUTE FUNCTION ${NAME}(%s)', '${NAME}_' || root::oid, root, arguments);
    END IF;
  END LOOP;
END
`;
  let quote = '$do$';
  for (let n = 1; body.includes(quote); n++) quote = `$do${n}$`;
  return `DO ${quote}${body}${quote};\n`;
}

export const WATCHED_SQL = `SELECT DISTINCT nspname AS schema, relname AS name
  FROM pg_trigger JOIN pg_class ON pg_class.oid = tgrelid JOIN pg_namespace ON pg_namespace.oid = relnamespace
  WHERE tgname = '${NAME}' AND tgenabled <> 'D' ORDER BY 1, 2`;

/** The table that was written, and the one that it is a partition of. None for a message of somebody else's. */
export function tablesIn(payload: string | undefined): TableRef[] {
  try {
    const parts = JSON.parse(payload ?? '') as unknown[];
    if (parts.length !== 4 || !parts.every((part) => typeof part === 'string')) return [];
    return [
      { schema: parts[0], name: parts[1] },
      { schema: parts[2], name: parts[3] },
    ];
  } catch {
    return [];
  }
}
