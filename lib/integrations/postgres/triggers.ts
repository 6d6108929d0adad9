/*
 * The feed's triggers. Their names and messages are in users' databases, and are kept for good (docs/format.md).
 *
 * A row trigger reports each row of an ordinary table. Its condition counts the transaction's rows as they are written, which
 * is before any trigger of the statement runs, so a large statement reports only its table. A statement trigger reports what
 * has no rows to tell of: a `TRUNCATE`, and a table with partitions or heirs. All fire in a replica's session too.
 */
import { invalidOption, listOf, text } from '../../options/readers.js';

/** Of the channel, and of the statement trigger and its function. */
export const NAME = 'nestjs_caching';
const OF_ROWS = `${NAME}_rows`;
/** For each table and transaction. */
const MAX_ROWS = 1_000;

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

const TABLES = 'json_build_array(TG_TABLE_SCHEMA, TG_TABLE_NAME, TG_ARGV[0], TG_ARGV[1])::text';

const STATEMENT_FUNCTION = `
  BEGIN
    IF TG_LEVEL = 'STATEMENT' AND TG_OP <> 'TRUNCATE' THEN
      PERFORM FROM pg_catalog.pg_trigger JOIN pg_catalog.pg_class c ON c.oid = tgrelid
        WHERE tgrelid = TG_RELID AND tgname = '${OF_ROWS}' AND tgenabled = 'A' AND NOT relhassubclass;
      IF FOUND THEN RETURN NULL; END IF;
    END IF;
    PERFORM pg_notify('${NAME}', ${TABLES});
    RETURN NULL;
  END`;

/** Spells and hashes a value as sql/rows/row-table.ts does. It is null for a null, and empty if the value cannot be spelt. */
const digest = (
  row: string,
): string => `CASE WHEN ${row} ->> attname IS NOT NULL THEN coalesce(left(md5(CASE
          WHEN jsonb_typeof(${row} -> attname) = 'number' THEN CASE WHEN ${row} ->> attname ~ '^-?[0-9]{1,19}$' THEN (${row} ->> attname)::float8::int8::text END
          WHEN (${row} ->> attname) COLLATE "C" ~ '^[ -~]*$' THEN translate(lower(rtrim(${row} ->> attname) COLLATE "C"), '-{}', '') END), 8), '') END`;

/** JSON hides some changes, as from NULL to a JSON null. So the changed columns are believed only if they turn the old row into the new one. */
const ROW_FUNCTION = `
  DECLARE
    old_row jsonb;
    new_row jsonb;
    changes jsonb;
    changed jsonb;
    keys jsonb;
  BEGIN
    IF current_setting(TG_ARGV[2])::bigint > ${MAX_ROWS} THEN
      PERFORM pg_notify('${NAME}', ${TABLES});
      RETURN NULL;
    END IF;
    IF TG_OP <> 'INSERT' THEN old_row := to_jsonb(OLD); END IF;
    IF TG_OP <> 'DELETE' THEN new_row := to_jsonb(NEW); END IF;
    IF TG_OP = 'UPDATE' THEN
      SELECT coalesce(jsonb_object_agg(key, value), '{}'), coalesce(jsonb_agg(key), '[]') INTO changes, changed
        FROM jsonb_each(new_row) WHERE value <> old_row -> key;
      IF jsonb_populate_record(OLD, changes)::text <> NEW::text THEN changed := NULL; END IF;
    END IF;
    SELECT jsonb_object_agg(attname, jsonb_build_array(
        ${digest('old_row')},
        ${digest('new_row')})) INTO keys
      FROM (SELECT attname::text COLLATE "default" FROM pg_catalog.pg_attribute WHERE attrelid = TG_RELID AND attnum = ANY(ARRAY(
        SELECT unnest((indkey::int2[])[0:CASE WHEN indisunique THEN indnkeyatts - 1 ELSE 0 END]) FROM pg_catalog.pg_index WHERE indrelid = TG_RELID
        UNION ALL SELECT unnest(conkey) FROM pg_catalog.pg_constraint WHERE conrelid = TG_RELID AND contype = 'f'))) columns
      WHERE jsonb_exists(coalesce(new_row, old_row), attname);
    PERFORM pg_notify('${NAME}', ' ' || ${TABLES}),
      pg_notify('${NAME}', json_build_array(TG_TABLE_SCHEMA, TG_TABLE_NAME, lower(TG_OP), coalesce(keys, '{}'), changed)::text);
    RETURN NULL;
  EXCEPTION WHEN OTHERS THEN
    PERFORM pg_notify('${NAME}', ${TABLES});
    RETURN NULL;
  END`;

/** Only a table's owner may add a trigger that always fires. */
const EVERY_TABLE = `ARRAY(
    SELECT c.oid::regclass FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p') AND nspname !~ '^pg_' AND nspname <> 'information_schema' AND pg_has_role(relowner, 'USAGE')
      AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')
    ORDER BY c.oid)`;

/**
 * Gives one SQL statement for a migration, which is safe to run again. It adds the triggers through which `postgresChanges`
 * hears of writes, or brings them up to date. With no list, it covers every table that exists and that the user owns.
 * In a list, each is spelt as in the database: `users` or `billing.Invoice`.
 */
export function postgresChangesSql(tables?: readonly string[]): string {
  const path = "postgresChangesSql's argument";
  const names = tables === undefined ? undefined : listOf(text)(tables, path);
  if (names?.length === 0 || names?.some((name) => name.includes('\0')))
    throw invalidOption(path, 'a list of table names', tables);
  // A statement trigger fires only for the table that is named, so each partition gets one. The row trigger of a
  // partitioned table is for the partitions that come later, to which PostgreSQL copies it, and for logical replication.
  const body = `
DECLARE
  root regclass;
  target regclass;
  arguments text;
  counter text;
  trigger_name text;
  is_partitioned boolean;
BEGIN
  PERFORM pg_advisory_xact_lock(hashtext('${NAME}'));
  CREATE OR REPLACE FUNCTION ${NAME}() RETURNS trigger LANGUAGE plpgsql AS $function$${STATEMENT_FUNCTION} $function$;
  CREATE OR REPLACE FUNCTION ${OF_ROWS}() RETURNS trigger LANGUAGE plpgsql AS $function$${ROW_FUNCTION} $function$;
  FOREACH root IN ARRAY ${names ? `ARRAY[${names.map(lookUp).join(', ')}]` : EVERY_TABLE} LOOP
    SELECT format('%L, %L', nspname, relname), relkind = 'p' INTO arguments, is_partitioned
      FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE pg_class.oid = root;
    FOR target IN
      WITH RECURSIVE tree(id) AS (SELECT root::oid UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = id)
      SELECT id FROM tree WHERE id = root OR NOT EXISTS (SELECT FROM pg_foreign_table WHERE ftrelid = id)
    LOOP
      IF NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = target AND tgname = '${NAME}') THEN
        EXECUTE format('CREATE TRIGGER ${NAME} AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s
          FOR EACH STATEMENT EXECUTE FUNCTION ${NAME}(%s)', target, arguments);
      END IF;
      IF NOT is_partitioned AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = target AND tgname = '${OF_ROWS}') THEN
        -- The name is not made of the OID alone, which another table may get after a restore.
        counter := '${NAME}.rows_' || left(md5(concat(target::oid, clock_timestamp())), 16);
        EXECUTE format($create$CREATE TRIGGER ${OF_ROWS} AFTER INSERT OR UPDATE OR DELETE ON %1$s FOR EACH ROW
          WHEN (set_config(%2$L, (concat('0', current_setting(%2$L, true))::bigint + 1)::text, true)::bigint <= ${MAX_ROWS + 1})
          EXECUTE FUNCTION ${OF_ROWS}(%3$s, %2$L)$create$, target, counter, arguments);
      END IF;
    END LOOP;
    IF is_partitioned AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = root AND tgname ~ '^${NAME}_[0-9]+$') THEN
      EXECUTE format('CREATE TRIGGER %I AFTER INSERT OR UPDATE OR DELETE ON %s
        FOR EACH ROW EXECUTE FUNCTION ${NAME}(%s)', '${NAME}_' || root::oid, root, arguments);
    END IF;
    FOR target, trigger_name IN
      WITH RECURSIVE tree(id) AS (SELECT root::oid UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = id)
      SELECT id, tgname FROM tree JOIN pg_trigger ON tgrelid = id WHERE tgname ~ '^${NAME}(_rows|_[0-9]+)?$' AND tgenabled <> 'A'
    LOOP
      EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', target, trigger_name);
    END LOOP;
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
