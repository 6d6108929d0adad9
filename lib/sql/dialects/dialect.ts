/*
 * All that differs between databases. Most of it is rules: patterns over the outline of a statement, in
 * which every token is in lower case and stands between single spaces, as in `set x = 'a-b'`. Every rule
 * that matches applies, and a later one overrides an earlier one. A statement whose `tables` no rule gives
 * is unknown: it may read and write anything.
 */
import type { Description } from '../description.js';
import type { Lexis, SqlToken } from '../sql-tokens.js';

export type DialectName = 'postgres' | 'mysql' | 'mssql' | 'sqlite' | 'standard';

/** What a transaction sees of the others. */
export type Isolation = 'committed' | 'snapshot' | 'uncommitted';

/** What a statement does besides reading and writing the tables that it names. */
export interface Traits {
  readonly tables?: 'scanned' | 'none' | 'unknown';
  /** Whether it may read tables that it does not name. */
  readonly readsAll?: boolean;
  /** Whether it may give rows that are old or uncommitted, as a cursor or `NOLOCK` does. */
  readonly readsUnsafely?: boolean;
  /** Whether the count that the database gives is that of the rows which it has written. */
  readonly countsRows?: boolean;
  readonly control?: 'begin' | 'commit' | 'rollback' | 'savepoint' | 'release' | 'rollback to';
  /** Whether a new transaction begins as this one ends. */
  readonly chains?: boolean;
  /** Whether it may commit the open transaction, though that is not its purpose. */
  readonly mayCommit?: boolean;
  readonly changesSchema?: boolean;
  /** Whether it changes which table a bare name stands for. */
  readonly changesPath?: boolean;
  /** Whether it may change what a backslash means in a string. */
  readonly changesEscapes?: boolean;
  /** What it does that a hit would leave undone, in words for a warning. */
  readonly sideEffect?: string;
  /** Whether it sets something that ends with the transaction. */
  readonly setsLocally?: boolean;
  /** `false` if it may switch autocommit off. */
  readonly autocommit?: boolean;
  readonly isolation?: Isolation;
  /** Whether `isolation` is for all later transactions, and not only for the present or the next one. */
  readonly isolatesSession?: boolean;
}

export type DialectRule = readonly [outline: RegExp, traits: Traits];

/** Gives the rows of a query that has no parameters. */
export type Query = (sql: string) => Promise<unknown>;

export interface CatalogScope {
  /** Empty if only the connection knows it. */
  readonly defaultSchema: string;
  /** The schemas that the models name, or `undefined` if statements may use any. */
  readonly schemas: readonly string[] | undefined;
}

export interface CatalogReading {
  readonly description: Description;
  readonly defaultSchema?: string;
  /** Whether the server gives a backslash another meaning than `Lexis` does. */
  readonly changesEscapes?: boolean;
  /** Whether the server's default isolation shows uncommitted rows. */
  readonly readsUncommitted?: boolean;
  readonly warning?: string;
}

export interface Dialect {
  readonly defaultSchema: string;
  readonly lexis: Lexis;
  /** Rules for a whole statement that the app sends. */
  readonly statements: readonly DialectRule[];
  /** Rules for what may stand anywhere, in a statement or in the database's own code. */
  readonly phrases: readonly DialectRule[];
  /** Rules for the body of a routine or a trigger, which is scanned unless one of them says otherwise. */
  readonly bodies?: readonly DialectRule[];
  /** Words that may stand between a keyword and its table. */
  readonly modifiers?: ReadonlySet<string>;
  /** Words that begin a statement even with no semicolon before them. */
  readonly statementStarts?: ReadonlySet<string>;
  /** Whether `UPDATE` and `DELETE` may write any of the tables that they join. */
  readonly writesJoinedTables?: boolean;
  /** Whether `?` stands for the next parameter, and whether the client may put any SQL in its place. */
  readonly questionMarks?: 'bound' | 'interpolated';
  /** Whether `row.name` may call the function `name`. */
  readonly callsByDot?: boolean;
  /** Whether an unknown statement may commit the open transaction, or begin one. */
  readonly commitsImplicitly?: boolean;
  /** Whether a failed statement always leaves its transaction open, and a failed `COMMIT` never does. */
  readonly abortsOnError?: boolean;
  /** Whether `SAVEPOINT` outside a transaction begins one, which its `RELEASE` commits. */
  readonly savepointBegins?: boolean;
  /** Whether each `BEGIN` inside a transaction takes a `COMMIT` of its own. */
  readonly nestsTransactions?: boolean;
  /** For a statement that the scanner cannot read, one that it can, and that reads and writes the same tables. */
  equivalentOf?(tokens: readonly SqlToken[]): SqlToken[] | undefined;
  /** Reads the catalog, without a lock that could hold anybody up. */
  readCatalog?(query: Query, scope: CatalogScope): Promise<CatalogReading>;
}

export const words = (text: string): Set<string> => new Set(text.trim().split(/\s+/));
