/* What the dialects share. Alone, it serves any database that has no file here, such as Oracle. */
import { groupBy } from '../../util/group-by.js';
import type { TableLayout } from '../description.js';
import { type Dialect, type DialectRule, type Traits, words } from './dialect.js';

export const SCANNED: Traits = { tables: 'scanned' };
export const NO_TABLES: Traits = { tables: 'none' };
export const UNKNOWN: Traits = { tables: 'unknown' };
export const LOCKS: Traits = { sideEffect: 'takes a lock' };
const TAKES_SEQUENCE: Traits = { sideEffect: "takes a sequence's value" };
export const SETS_SESSION: Traits = { sideEffect: 'sets or uses the state of its connection' };

export const control = (kind: Traits['control']): Traits => ({ tables: 'none', control: kind });

export const STATEMENTS: readonly DialectRule[] = [
  [/^(\( )*(select|with|values|table|insert|update|delete|merge|truncate|explain)\b/, SCANNED],
  [/^(insert|update|delete|merge|replace)\b/, { countsRows: true }],
  [/^explain .*\b(execute|create|refresh)\b/, { ...UNKNOWN, changesSchema: true }],
  // A lock counts as a write, so that its holder never waits for a load which the lock holds up.
  [/^lock /, { ...SCANNED, ...LOCKS }],
  [/^(create|alter|drop|rename)\b/, { changesSchema: true }],
  [/^(begin$|begin (work|transaction)\b|start transaction\b)/, control('begin')],
  [/^commit\b(?! prepared| force)/, control('commit')],
  [/^rollback\b(?! prepared| force)/, control('rollback')],
  [/^(commit|rollback|end|abort) .*and chain/, { chains: true }],
  [/^rollback( \S+){0,2} to /, control('rollback to')],
  [/^savepoint /, control('savepoint')],
  [/^release /, control('release')],
  [/^set /, { ...NO_TABLES, ...SETS_SESSION }],
  [/^set (local )?transaction /, { sideEffect: undefined }],
  [/^set (schema|current_schema) |^alter session /, { changesPath: true }],
  [/^(begin|start|set) .*(isolation|consistent snapshot)/, { isolation: 'snapshot' }],
  [/^(begin|start|set) .*(read.committed|isolation (=|to) default)/, { isolation: 'committed' }],
  [/^(begin|start|set) .*read.uncommitted/, { isolation: 'uncommitted' }],
];

export const PHRASES: readonly DialectRule[] = [
  [/\bfor (update|share|no key update|key share)\b/, LOCKS],
  [
    /\b(next|previous) value for |\b(nextval|currval|lastval|setval) \(|\. (next|curr)val\b/,
    TAKES_SEQUENCE,
  ],
];

/**
 * Words that a bracket may follow without a table being read: keywords, types and common built-in functions.
 * Where there is no catalog, any other function may read every table.
 */
export const BUILT_IN = words(`
  all and any array as between by case conflict distinct else except exists filter from group having in index insert intersect
  is join key lateral like limit materialized not offset on or over partition returning row select set some table then
  top union using values when where with within
  binary char character datetime2 decimal float nchar numeric nvarchar time timestamp varbinary varchar varchar2
  abs array_agg avg cast ceil ceiling char_length charindex coalesce concat concat_ws convert count count_big date
  date_format date_part date_trunc dateadd datediff datepart day decode dense_rank exp extract first_value floor format
  getdate getutcdate greatest group_concat if ifnull iif instr isnull lag last_value lead least left len length listagg ln
  log lower lpad ltrim max min mod month now ntile nullif nvl position power rank replace right round row_number rpad rtrim
  sign sqrt string_agg substr substring sum to_char to_date to_number trim trunc try_cast try_convert upper year
  json_agg json_array json_arrayagg json_build_object json_extract json_object json_query json_value
  generate_series generate_subscripts openjson string_split unnest`);

export const standard: Dialect = {
  defaultSchema: '',
  lexis: { nameQuotes: '"`' },
  statements: [...STATEMENTS, [/^truncate /, { mayCommit: true }]],
  phrases: PHRASES,
  commitsImplicitly: true,
};

/** The keys of a `TableLayout`, from the columns of a table's indexes in their order. An expression is no column. */
export function keysOfIndexes(
  indexed: readonly { index: string; isUnique: boolean; column: string | null }[],
  primary?: string,
): TableLayout[1] {
  return [...groupBy(indexed, ({ index }) => index)].flatMap(([index, parts]) => {
    const kind =
      !parts[0].isUnique || parts.length > 1 ? 'key' : index === primary ? 'id' : 'unique';
    return parts
      .slice(0, parts[0].isUnique ? undefined : 1)
      .flatMap(({ column }): TableLayout[1] => (column ? [[column, kind]] : []));
  });
}
