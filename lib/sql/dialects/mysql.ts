/*
 * MySQL and MariaDB. Nearly every statement that is neither a query nor a `SET` commits the open
 * transaction. A server may hold thousands of databases, so the catalog is read only for those of the app,
 * until a statement has used `USE`. It shows a user only the code that the user has the privilege to see.
 */
import { groupBy } from '../../util/group-by.js';
import type { ForeignKey, Routine, TableInfo, TableLayout } from '../description.js';
import { type SqlToken, wordsAsTokens } from '../sql-tokens.js';
import {
  type CatalogReading,
  type CatalogScope,
  type Dialect,
  type Query,
  words,
} from './dialect.js';
import {
  control,
  keysOfIndexes,
  LOCKS,
  NO_TABLES,
  PHRASES,
  SCANNED,
  SETS_SESSION,
  STATEMENTS,
  UNKNOWN,
} from './standard.js';

const SYSTEM_SCHEMAS = `'mysql', 'information_schema', 'performance_schema', 'sys'`;
/** Engines whose tables show the rows of others. */
const PROXIES = /^(mrg_myisam|federated|connect|spider|oqgraph)$/i;
const CANNOT_SEE_TRIGGERS =
  "The database's user lacks the TRIGGER privilege, so what triggers write is not followed. Grant it if any table has triggers.";

const literal = (text: string): string =>
  `'${text.replaceAll('\\', '\\\\').replaceAll("'", "''")}'`;

/** Gives each row as a list of texts, with an empty one for NULL. Some clients give the catalog's texts as bytes. */
async function textsOf(query: Query, sql: string): Promise<string[][]> {
  const textOf = (value: unknown): string =>
    value instanceof Uint8Array
      ? Buffer.from(value).toString()
      : String((value as string | null) ?? '');
  return ((await query(sql)) as object[]).map((row) => Object.values(row).map(textOf));
}

const BITS: Partial<Record<string, number>> = {
  tinyint: 8,
  smallint: 16,
  mediumint: 24,
  int: 32,
  bigint: 64,
};
/** In these, two texts of printable ASCII are equal only if they differ in no more than case and trailing spaces. */
const PLAIN_COLLATION =
  /^(utf8(mb[34])?|ascii|latin1)_(swedish_ci$(?<=latin1.*)|((general|unicode(_520)?|0900|uca1400)_)?(nopad_)?(bin|(a[is]_)?c[is])$)/;

function layoutOf(columns: string[][] = [], indexed: string[][] = []): string {
  const layout: TableLayout = [
    columns.map(([, , name, type, collation, isNullable, hasDefault, extra]) => {
      const [, base = '', length] = /^(\w+)(?:\((\d+)\))?/.exec(type) ?? [];
      const isText = /^(var)?char$/.test(base) && PLAIN_COLLATION.test(collation);
      const flags = [
        isNullable === 'YES' && 'n',
        // MySQL shows a text's default of 'NULL' as it shows none.
        (hasDefault === '1' || isText) && 'd',
        /auto_increment/i.test(extra) && 'ad',
        /on update|(virtual|stored) generated/i.test(extra) && 'g',
        type.includes('unsigned') && 'u',
      ];
      return [
        name,
        BITS[base] ? 'integer' : isText ? 'text' : base === 'uuid' ? 'uuid' : null,
        BITS[base] ?? (isText ? Number(length) : null),
        flags.filter(Boolean).join(''),
      ];
    }),
    keysOfIndexes(
      indexed.map(([, , index, isRepeated, column]) => ({
        index,
        isUnique: isRepeated === '0',
        column,
      })),
      'PRIMARY',
    ),
  ];
  return JSON.stringify(layout);
}

/** All the queries are sent at once, so that no statement of the app, such as a `BEGIN`, can come between them. */
function queryCatalog(
  query: Query,
  { defaultSchema, schemas }: CatalogScope,
): Promise<string[][][]> {
  const wanted = schemas && [
    defaultSchema ? literal(defaultSchema) : 'DATABASE()',
    ...new Set(schemas.map(literal)),
  ];
  const from = (view: string, schema: string, columns: string, more = 'ORDER BY 1, 2, 3'): string =>
    `SELECT ${schema}, ${columns} FROM information_schema.${view} ` +
    `WHERE ${schema} ${wanted ? `IN (${wanted.join()})` : `NOT IN (${SYSTEM_SCHEMAS})`} ${more}`;
  const queries = [
    'SELECT DATABASE() AS name, VERSION() AS version',
    'SHOW GRANTS',
    `SHOW GLOBAL VARIABLES WHERE Variable_name IN ('sql_mode', 'tx_isolation', 'transaction_isolation')`,
    `SELECT ENGINE FROM information_schema.ENGINES WHERE TRANSACTIONS = 'YES'`,
    from('TABLES', 'TABLE_SCHEMA', 'TABLE_NAME, TABLE_TYPE, ENGINE'),
    from('ROUTINES', 'ROUTINE_SCHEMA', 'ROUTINE_NAME, ROUTINE_DEFINITION, SQL_DATA_ACCESS'),
    from(
      'KEY_COLUMN_USAGE',
      'TABLE_SCHEMA',
      'TABLE_NAME, CONSTRAINT_NAME, COLUMN_NAME, REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, REFERENCED_COLUMN_NAME',
      'AND REFERENCED_TABLE_NAME IS NOT NULL ORDER BY 1, 2, 3, 4',
    ),
    from('VIEWS', 'TABLE_SCHEMA', 'TABLE_NAME, VIEW_DEFINITION'),
    from('TRIGGERS', 'EVENT_OBJECT_SCHEMA', 'EVENT_OBJECT_TABLE, ACTION_STATEMENT'),
    from(
      'COLUMNS',
      'TABLE_SCHEMA',
      "TABLE_NAME, COLUMN_NAME, COLUMN_TYPE, COLLATION_NAME, IS_NULLABLE, COLUMN_DEFAULT IS NOT NULL AND COLUMN_DEFAULT <> 'NULL' AS hasDefault, EXTRA",
      'ORDER BY 1, 2, ORDINAL_POSITION',
    ),
    from(
      'STATISTICS',
      'TABLE_SCHEMA',
      'TABLE_NAME, INDEX_NAME, NON_UNIQUE, COLUMN_NAME',
      'ORDER BY 1, 2, 3, SEQ_IN_INDEX',
    ),
    from(
      'REFERENTIAL_CONSTRAINTS',
      'CONSTRAINT_SCHEMA',
      'TABLE_NAME, CONSTRAINT_NAME, DELETE_RULE, UPDATE_RULE',
    ),
  ];
  return Promise.all(queries.map((sql) => textsOf(query, sql)));
}

async function readCatalog(query: Query, scope: CatalogScope): Promise<CatalogReading> {
  const [
    [[database, version]],
    grants,
    variables,
    engines,
    tableRows,
    routineRows,
    keyColumns,
    ...others
  ] = await queryCatalog(query, scope);
  const defaultSchema = scope.defaultSchema || database;
  const wanted = scope.schemas && [...new Set([defaultSchema, ...scope.schemas])];
  const byTable = (rows: string[][]): Map<string, string[][]> =>
    groupBy(rows, ([schema, name]) => `${schema}\0${name}`);
  const [views, triggers, columns, indexed, actions] = others.map(byTable);

  // MariaDB lists the triggers of a table to whoever may write it, and hides only their bodies.
  const seesTriggers =
    /mariadb/i.test(version) || /\b(TRIGGER|ALL PRIVILEGES)\b/.test(grants.join());
  const transactional = new Set(engines.flat());
  const tables = tableRows.map(([schema, name, type, engine]): TableInfo => {
    const id = `${schema}\0${name}`;
    return {
      schema,
      name,
      sources: type === 'VIEW' || PROXIES.test(engine) ? views.get(id)?.[0][2] || null : undefined,
      layout:
        type === 'BASE TABLE' && engine === 'InnoDB' && !triggers.has(id) && seesTriggers
          ? layoutOf(columns.get(id), indexed.get(id))
          : undefined,
      onWrite: triggers.get(id)?.map(([, , body]) => body || null),
      // Aria calls itself transactional, but cannot roll back.
      ignoresTransactions: type !== 'VIEW' && (!transactional.has(engine) || engine === 'Aria'),
    };
  });

  const constraints = groupBy(keyColumns, (row) => row.slice(0, 3).join('\0'));
  const keys = [...constraints.values()].map((rows): ForeignKey => {
    const [[schema, name, constraint, , toSchema, toName]] = rows;
    const [, , , onDelete = 'CASCADE', onUpdate = 'CASCADE'] =
      actions.get(`${schema}\0${name}`)?.find((row) => row[2] === constraint) ?? [];
    return {
      from: { schema, name },
      columns: rows.map((row) => row[3]),
      to: { schema: toSchema, name: toName },
      referenced: rows.map((row) => row[6]),
      onDelete,
      onUpdate,
    };
  });
  const routines = routineRows.map(([, name, body, access]): Routine => ({
    name,
    body: body || null,
    isReadOnly: /^(NO|READS) SQL/.test(access),
  }));

  const settings = variables.join();
  return {
    description: {
      tables,
      keys,
      routines,
      schemas: wanted ?? [...new Set(tables.map(({ schema = '' }) => schema))],
    },
    defaultSchema,
    changesEscapes: settings.includes('NO_BACKSLASH_ESCAPES'),
    readsUncommitted: settings.includes('READ-UNCOMMITTED'),
    warning: seesTriggers ? undefined : CANNOT_SEE_TRIGGERS,
  };
}

/** `LOAD DATA` and `LOAD XML` may replace rows of their table, and their `SET` may run any expression. */
function equivalentOf(tokens: readonly SqlToken[]): SqlToken[] | undefined {
  const wordAt = (at: number): string => (tokens[at]?.kind === 'word' ? tokens[at].text : '');
  const at =
    wordAt(0) === 'load'
      ? tokens.findIndex((_, place) => wordAt(place) === 'into' && wordAt(place + 1) === 'table') +
        2
      : 0;
  if (at < 2) return undefined;
  const set = tokens.findIndex(
    (_, place) => wordAt(place) === 'set' && wordAt(place - 1) !== 'character',
  );
  return [
    ...wordsAsTokens('replace into'),
    ...tokens.slice(at, at + (tokens[at + 1]?.text === '.' ? 3 : 1)),
    ...(set < 0 ? [] : tokens.slice(set)),
  ];
}

const QUERY = '(\\( )*(select|with|insert|replace|update|delete)\\b';
const VARIABLE = '(^set|,) (session |local |@ @ (session \\. |local \\. )?)?';

export const mysql: Dialect = {
  defaultSchema: '',
  lexis: { nameQuotes: '"`', backslashes: 'always', hasMysqlComments: true },
  statements: [
    ...STATEMENTS,
    [/^(replace|do|set|describe|desc|show) /, SCANNED],
    [/^(help|get) |^show (?!.*\bwhere\b)/, NO_TABLES],
    [/^(analyze|check|checksum|optimize|flush|unlock|cache)\b/, { ...NO_TABLES, mayCommit: true }],
    [new RegExp(`^analyze (format = \\S+ )?${QUERY}`), { ...SCANNED, mayCommit: false }],
    [
      /^(truncate|lock|begin|start transaction)\b|^set (password|default role)\b/,
      { mayCommit: true },
    ],
    [/^(unlock|flush) /, LOCKS],
    [
      /^set statement /,
      { ...UNKNOWN, sideEffect: undefined, changesSchema: true, isolation: undefined },
    ],
    [new RegExp(`^set statement ((?!for ).)*for ${QUERY}`), { ...SCANNED, changesSchema: false }],
    [/^use /, { ...NO_TABLES, ...SETS_SESSION, changesPath: true }],
    [/^(begin not|import)\b/, { changesSchema: true }],
    [/^(prepare|deallocate) /, { ...NO_TABLES, ...SETS_SESSION }],
    [/^handler /, { ...NO_TABLES, ...SETS_SESSION, readsAll: true }],
    [/^xa (start|begin) /, control('begin')],
    [/^xa (end|recover)\b/, NO_TABLES],
    // An XA transaction may be ended from another connection than its own, so its tables stay unknown.
    [/^xa (commit|rollback) /, { control: 'commit' }],
    [/^set .*sql_mode (?!= '(?![^']*(backslash|\.\.\.))[^']*'( ,|$))/, { changesEscapes: true }],
    [/^set (session transaction|.*_isolation)/, { isolatesSession: true }],
    [/^set (global|persist) /, { isolation: undefined }],
    [
      new RegExp(`${VARIABLE}(autocommit|completion_type) (: )?=`),
      { autocommit: false, mayCommit: true },
    ],
    [new RegExp(`${VARIABLE}autocommit (: )?= (1|on|true|'on')( ,|$)`), { autocommit: true }],
  ],
  phrases: [
    ...PHRASES,
    [/\block in share mode\b|\b(get_lock|release_lock|release_all_locks) \(/, LOCKS],
    [/@ \S+ : =|\binto @|\b(last_insert_id|row_count|uuid_short) \(/, SETS_SESSION],
  ],
  bodies: [
    [/\bset (@|session )/, SETS_SESSION],
    // Only a procedure can have these, and a function or a trigger may call one.
    [
      /(^|; |\b(begin|then|else|loop|do|repeat) )(execute|prepare|create|alter|drop|rename|load) /,
      UNKNOWN,
    ],
  ],
  modifiers: words('lateral low_priority high_priority delayed quick ignore tables'),
  equivalentOf,
  writesJoinedTables: true,
  questionMarks: 'interpolated',
  commitsImplicitly: true,
  readCatalog,
};
