/* SQL Server. Its catalog is not read. Statements need no semicolons, so even a `SET` is scanned for those after it. */
import { type Dialect, words } from './dialect.js';
import { LOCKS, PHRASES, SCANNED, STATEMENTS } from './standard.js';

export const sqlServer: Dialect = {
  defaultSchema: 'dbo',
  lexis: { nameQuotes: '"[', wordSigns: '@#', hasNestedComments: true, endsLinesAtReturn: true },
  statements: [
    ...STATEMENTS,
    [/^(set|declare|print|commit|rollback|use)\b/, SCANNED],
    [/^set (nocount|@)/, { sideEffect: undefined }],
    [/^use /, { changesPath: true }],
    [/^begin (distributed )?tran(saction)?\b/, { ...SCANNED, control: 'begin' }],
    [/^save tran(saction)? /, { ...SCANNED, control: 'savepoint' }],
    [/^rollback tran(saction)? \S/, { control: 'rollback to' }],
    [/^set transaction isolation/, { isolatesSession: true }],
    [/^set .*(implicit_transactions|ansi_defaults) on/, { autocommit: false }],
    [/^set .*(implicit_transactions|ansi_defaults) off/, { autocommit: true }],
  ],
  phrases: [
    ...PHRASES,
    [/[(,] (updlock|xlock|holdlock|tablockx?|serializable|repeatableread) [,)]/, LOCKS],
    [/[(,] (nolock|readuncommitted) [,)]/, { readsUnsafely: true }],
    [/\b(openquery|openrowset|opendatasource) \(/, { tables: 'unknown' }],
  ],
  statementStarts: words(`
    begin commit rollback save use exec execute create alter drop truncate grant revoke deny bulk dbcc restore
    if while goto return open writetext updatetext`),
  writesJoinedTables: true,
  commitsImplicitly: true,
  nestsTransactions: true,
};
