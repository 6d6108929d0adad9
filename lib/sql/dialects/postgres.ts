/*
 * PostgreSQL. Its functions that print a view, a rule or a policy lock the tables behind them, which can
 * deadlock with a migration. So such code is known only by what `pg_depend` says it refers to, and is
 * written out here as SQL that refers to the same.
 */
import { groupBy } from '../../util/group-by.js';
import type { ForeignKey, Routine, TableInfo, TableRef } from '../description.js';
import { type SqlToken, wordsAsTokens } from '../sql-tokens.js';
import { type CatalogReading, type Dialect, type Query, words } from './dialect.js';
import {
  control,
  LOCKS,
  NO_TABLES,
  PHRASES,
  SCANNED,
  SETS_SESSION,
  STATEMENTS,
  UNKNOWN,
} from './standard.js';

/** Extensions whose functions read and write none of the app's tables. */
const HARMLESS_EXTENSIONS = words(`
  btree_gin btree_gist citext cube earthdistance fuzzystrmatch hstore intarray isn ltree moddatetime pg_stat_statements
  pg_trgm pg_uuidv7 pgcrypto postgis unaccent uuid-ossp vector`);

/** Lower ids belong to what is built in. */
const FIRST_OWN_OID = 16_384;
const IS_OWN = `n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'`;
const rows = (columns: string, from: string): string =>
  `ARRAY(SELECT json_build_array(${columns}) ${from})`;
const columns = (table: string, numbers: string): string =>
  `ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = ${table} AND attnum = ANY(${numbers}) ORDER BY attnum)`;

/** The feed's triggers change no row. */
const IS_NOT_OF_FEED = `tgfoid NOT IN (SELECT oid FROM pg_proc WHERE proname IN ('nestjs_caching', 'nestjs_caching_rows'))`;
const LAYOUT = `CASE WHEN c.relkind = 'r' AND NOT c.relhasrules AND NOT c.relrowsecurity
  AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal AND ${IS_NOT_OF_FEED})
  THEN json_build_array(${rows(
    `attname,
     CASE WHEN atttypid IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) THEN 'integer' WHEN atttypid = 'uuid'::regtype THEN 'uuid'
       WHEN typname IN ('text', 'varchar', 'bpchar', 'citext') AND typtype = 'b' AND collisdeterministic THEN 'text' END,
     NULL,
     concat(CASE WHEN NOT attnotnull THEN 'n' END, CASE WHEN atthasdef OR attidentity <> '' THEN 'd' END, CASE WHEN attgenerated <> '' THEN 'g' END)`,
    `FROM pg_attribute JOIN pg_type t ON t.oid = atttypid LEFT JOIN pg_collation l ON l.oid = attcollation
     WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
  )}, ${rows(
    'attname, kind',
    `FROM (
       SELECT indkey[place] AS number,
         CASE WHEN indnkeyatts > 1 OR NOT indisunique OR NOT indisvalid OR indpred IS NOT NULL THEN 'key' WHEN indisprimary THEN 'id' ELSE 'unique' END AS kind
       FROM pg_index, generate_series(0, CASE WHEN indisunique THEN indnkeyatts - 1 ELSE 0 END) place WHERE indrelid = c.oid
       UNION SELECT unnest(conkey), 'key' FROM pg_constraint WHERE conrelid = c.oid AND contype = 'f') keys
     JOIN pg_attribute ON attrelid = c.oid AND attnum = number ORDER BY attnum, kind`,
  )})::text END`;

const CATALOG = `SELECT json_build_object(
  'tables', ${rows(
    `c.oid, n.nspname, c.relname, pg_table_is_visible(c.oid), c.relkind IN ('v', 'm'), ${LAYOUT}`,
    `FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND ${IS_OWN} ORDER BY n.nspname, c.relname`,
  )},
  'parents', ${rows('inhrelid, inhparent', 'FROM pg_inherits ORDER BY inhrelid, inhseqno')},
  'keys', ${rows(
    `conrelid, ${columns('conrelid', 'conkey')}, confrelid, ${columns('confrelid', 'confkey')}, confdeltype, confupdtype,
     EXISTS (SELECT FROM pg_attribute WHERE attrelid = confrelid AND attnum = ANY(confkey) AND attgenerated <> '')`,
    `FROM pg_constraint WHERE contype = 'f' ORDER BY conname, conrelid`,
  )},
  'routines', ${rows(
    `p.oid, p.proname, p.provolatile <> 'v', CASE WHEN p.prokind = 'a' THEN '' WHEN l.lanname IN ('sql', 'plpgsql') THEN p.prosrc END,
     p.pronargs - p.pronargdefaults <= 1 AND (p.provariadic <> 0 OR EXISTS (SELECT FROM pg_type WHERE oid = p.proargtypes[0] AND typtype IN ('c', 'd', 'p')))`,
    `FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace JOIN pg_language l ON l.oid = p.prolang
     WHERE ${IS_OWN} AND (p.provolatile <> 'i' OR p.prokind = 'a' OR l.lanname IN ('sql', 'plpgsql')) AND NOT EXISTS (
       SELECT FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
       WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e'
         AND (p.provolatile = 'i' OR e.extname IN ('${[...HARMLESS_EXTENSIONS].join("', '")}')))
     ORDER BY p.proname, p.oid`,
  )},
  'operators', ${rows('oprname, proname', `FROM pg_operator o JOIN pg_proc p ON p.oid = oprcode WHERE o.oid >= ${FIRST_OWN_OID} ORDER BY oprname, proname`)},
  'uses', ${rows(
    'kind, owner, relation, routine',
    `FROM (
       SELECT DISTINCT code.kind, code.owner, CASE WHEN c.relkind <> 'S' THEN c.oid END AS relation,
         CASE WHEN c.relkind = 'S' AND code.kind <> 'onWrite' THEN 'nextval' ELSE p.proname END AS routine
       FROM (
         SELECT tableoid AS class, oid, ev_class AS owner, CASE ev_type WHEN '1' THEN 'sources' ELSE 'rules' END AS kind FROM pg_rewrite
         UNION ALL SELECT tableoid, oid, polrelid, 'onRead' FROM pg_policy
         UNION ALL SELECT tableoid, oid, tgrelid, 'onWrite' FROM pg_trigger WHERE ${IS_NOT_OF_FEED}
         UNION ALL SELECT tableoid, oid, adrelid, 'onWrite' FROM pg_attrdef
         UNION ALL SELECT tableoid, oid, conrelid, 'onWrite' FROM pg_constraint WHERE contype = 'c'
         UNION ALL SELECT tableoid, oid, oid, 'body' FROM pg_proc WHERE prosrc = '' OR prokind = 'a') code
       JOIN pg_depend d ON d.classid = code.class AND d.objid = code.oid
       LEFT JOIN pg_class c ON d.refclassid = c.tableoid AND c.oid = d.refobjid
       LEFT JOIN pg_operator o ON d.refclassid = o.tableoid AND o.oid = d.refobjid
       LEFT JOIN pg_proc p ON p.oid = CASE WHEN d.refclassid = 'pg_proc'::regclass THEN d.refobjid ELSE o.oprcode::oid END
       WHERE code.oid >= ${FIRST_OWN_OID} AND (p.oid IS NOT NULL OR (c.oid IS NOT NULL AND code.kind <> 'onWrite'))) uses
     ORDER BY kind, owner, relation, routine`,
  )},
  'schemas', ARRAY(SELECT nspname FROM pg_namespace WHERE nspname !~ '^pg_(temp|toast)' ORDER BY 1),
  'changesEscapes', current_setting('standard_conforming_strings') = 'off'
)::text AS catalog`.replace(/\s+/g, ' ');

type Oid = string;
type CodeKind = 'sources' | 'rules' | 'onRead' | 'onWrite' | 'body';

interface PostgresCatalog {
  readonly tables: [
    Oid,
    schema: string,
    name: string,
    isVisible: boolean,
    isView: boolean,
    layout: string | null,
  ][];
  readonly parents: [child: Oid, parent: Oid][];
  readonly keys: [
    from: Oid,
    string[],
    to: Oid,
    string[],
    onDelete: string,
    onUpdate: string,
    isGenerated: boolean,
  ][];
  /** An aggregate, or a body in standard SQL, has an empty text and `uses` instead. */
  readonly routines: [
    Oid,
    name: string,
    isReadOnly: boolean,
    body: string | null,
    takesRow: boolean,
  ][];
  readonly operators: [name: string, routine: string][];
  readonly uses: [CodeKind, owner: Oid, table: Oid | null, routine: string | null][];
  readonly schemas: string[];
  readonly changesEscapes: boolean;
}

const ACTIONS: Partial<Record<string, string>> = { c: 'CASCADE', n: 'SET NULL', d: 'SET DEFAULT' };
const quoted = (name = ''): string => `"${name.replaceAll('"', '""')}"`;

async function readCatalog(query: Query): Promise<CatalogReading> {
  const [row] = (await query(CATALOG)) as [{ catalog: string }];
  const catalog = JSON.parse(row.catalog) as PostgresCatalog;
  const refs = new Map<Oid | null, TableRef>(
    catalog.tables.map(([oid, schema, name]) => [oid, { schema, name }]),
  );
  const uses = groupBy(catalog.uses, ([kind, owner]) => kind + owner);
  const parents = groupBy(catalog.parents, ([child]) => child);
  const codeOf = (kind: CodeKind, owner: Oid, mayWrite = false): string | undefined =>
    uses
      .get(kind + owner)
      ?.map(([, , oid, routine]) => {
        const table = refs.get(oid);
        if (table === undefined) return routine === null ? '' : `SELECT ${quoted(routine)}()`;
        return `${mayWrite ? 'MERGE INTO' : 'TABLE'} ${quoted(table.schema)}.${quoted(table.name)}`;
      })
      .join('; ');

  const tables = catalog.tables.map(
    ([oid, schema, name, isVisible, isView, layout]): TableInfo => ({
      schema,
      name,
      isVisible,
      layout: layout ?? undefined,
      sources: isView ? (codeOf('sources', oid) ?? null) : undefined,
      onRead: codeOf('onRead', oid),
      onWrite: [codeOf('onWrite', oid), codeOf('rules', oid, true)].filter(
        (code) => code !== undefined,
      ),
      parents: parents.get(oid)?.flatMap(([, parent]) => refs.get(parent) ?? []),
    }),
  );
  const keys = catalog.keys.flatMap(
    ([child, columns, parent, referenced, onDelete, onUpdate, isGenerated]): ForeignKey[] => {
      const [from, to] = [refs.get(child), refs.get(parent)];
      if (!from || !to) return [];
      return [
        {
          from,
          columns,
          to,
          referenced: isGenerated ? undefined : referenced,
          onDelete: ACTIONS[onDelete],
          onUpdate: ACTIONS[onUpdate],
        },
      ];
    },
  );
  const routines = catalog.routines.map(([oid, name, isReadOnly, body, takesRow]): Routine => ({
    name,
    takesRow,
    isReadOnly,
    body: body === '' ? (codeOf('body', oid, !isReadOnly) ?? '') : body,
  }));
  const names = new Set(routines.map(({ name }) => name));
  for (const [name, routine] of catalog.operators)
    if (names.has(routine))
      routines.push({ name, isReadOnly: true, body: `SELECT ${quoted(routine)}()` });
  return {
    description: { tables, keys, routines, schemas: catalog.schemas },
    changesEscapes: catalog.changesEscapes,
  };
}

/** `COPY` inserts into its table, or gives the rows of a table or a query to the client. */
function equivalentOf(tokens: readonly SqlToken[]): SqlToken[] | undefined {
  const wordAt = (at: number): string => (tokens[at]?.kind === 'word' ? tokens[at].text : '');
  if (wordAt(0) !== 'copy' || wordAt(1) === 'binary') return undefined;
  const isQuery = tokens[1]?.kind === 'sign';
  const table = tokens.slice(1, tokens[2]?.text === '.' ? 4 : 2);
  const to = tokens.findLastIndex((_, at) => wordAt(at) === 'to');
  if (wordAt(to + 1) === 'stdout')
    return isQuery ? tokens.slice(2, to - 1) : [...wordsAsTokens('table'), ...table];
  const where = tokens.findIndex((_, at) => wordAt(at) === 'where');
  const isImport =
    !isQuery && tokens.some((_, at) => wordAt(at) === 'from' && wordAt(at + 1) !== 'program');
  return isImport
    ? [...wordsAsTokens('insert into'), ...table, ...(where < 0 ? [] : tokens.slice(where))]
    : undefined;
}

export const postgres: Dialect = {
  defaultSchema: 'public',
  lexis: {
    nameQuotes: '"',
    backslashes: 'after E',
    hasDollarQuotes: true,
    hasNestedComments: true,
    endsLinesAtReturn: true,
  },
  statements: [
    ...STATEMENTS,
    [/^(refresh|upsert) /, SCANNED],
    [/^(show|analy[sz]e|vacuum|checkpoint|cluster|reindex|comment)\b/, NO_TABLES],
    [
      /^(listen|unlisten|notify|reset|discard|deallocate|close|move|prepare) /,
      { ...NO_TABLES, ...SETS_SESSION },
    ],
    [/^declare /, { ...SCANNED, setsLocally: true }],
    [/^declare .*with hold/, SETS_SESSION],
    [/^(close|move) /, { sideEffect: undefined, setsLocally: true }],
    [/^fetch /, { ...NO_TABLES, readsAll: true, readsUnsafely: true }],
    [/^(do|import)\b/, { changesSchema: true }],
    [/^(do|call|execute)\b/, { changesPath: true }],
    [/^begin (isolation|read|deferrable|not)\b/, control('begin')],
    [/^end\b/, control('commit')],
    [/^abort\b/, control('rollback')],
    // The writes are voided now, and everything at `COMMIT PREPARED`, which is unknown.
    [/^prepare transaction /, control('commit')],
    [/^set (local|constraints) /, { sideEffect: undefined, setsLocally: true }],
    [
      /^set (local |session )?(search_path|schema|role|session.authorization|authorization)\b/,
      { changesPath: true },
    ],
    [/^set .*standard_conforming_strings/, { changesEscapes: true }],
    [/^set .*(session characteristics|default_transaction_isolation)/, { isolatesSession: true }],
    [/^set transaction snapshot /, { isolation: 'snapshot', readsUnsafely: true }],
    // PostgreSQL never shows uncommitted rows.
    [/^(begin|start|set) .*read.uncommitted/, { isolation: 'committed' }],
  ],
  phrases: [
    ...PHRASES,
    [/\bpg_(try_)?advisory_\w+ \(/, LOCKS],
    [
      /\b(pg_notify|setseed|txid_current|pg_current_xact_id|pg_export_snapshot|lo_\w+|loread|lowrite) \(/,
      SETS_SESSION,
    ],
    [/\bset_config \(/, { setsLocally: true }],
    [/\bset_config \((?![^()]*, true \))/, SETS_SESSION],
    [
      /\bset_config \( (?!'(?!role|search_path|session_authorization)[^']*' ,)/,
      { changesPath: true },
    ],
    [/\b(\w+_to_xml\w*|ts_stat|ts_rewrite) \(/, { readsAll: true }],
  ],
  bodies: [
    [
      /(^|; |\b(begin|then|else|loop) )(set|reset|notify|listen) /,
      { ...SETS_SESSION, changesPath: true },
    ],
    [/(^|; |\b(begin|then|else|loop) )lock /, LOCKS],
    [
      /(^|; |\b(begin|then|else|loop) )(create|alter|drop|do|copy|import|reassign) |(?<!\. )\bexecute /,
      UNKNOWN,
    ],
  ],
  modifiers: words('only lateral'),
  equivalentOf,
  callsByDot: true,
  abortsOnError: true,
  readCatalog,
};
