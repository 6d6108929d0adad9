/* What an ORM's models, or a database's own catalog, say about its tables. */

export interface TableRef {
  readonly schema?: string;
  readonly name: string;
}

/** SQL that the database runs on its own, such as a view's query or a trigger's body. `null` if it cannot be read. */
export type Code = string | null;

export interface TableInfo extends TableRef {
  /** Whether its name alone stands for it. Default: if it is in the default schema. */
  readonly isVisible?: boolean;
  /** For a view, its query. A write to the view writes the tables of that query. */
  readonly sources?: Code;
  /** What else a read of the table runs, such as the conditions of row-level security. */
  readonly onRead?: Code;
  /** What a write to the table may run: triggers, rules, defaults and checks. */
  readonly onWrite?: readonly Code[];
  /** What it is a partition of, or inherits from. */
  readonly parents?: readonly TableRef[];
  /** Whether its writes are seen at once and outlast a rollback, as with MyISAM. */
  readonly ignoresTransactions?: boolean;
  /** A `TableLayout` as JSON, which is parsed only for the tables in use. Only a plain table with no trigger has one. */
  readonly layout?: string;
}

/** The kinds of column whose equality can be reproduced. */
export type Equality = 'integer' | 'uuid' | 'text';

/**
 * A column's flags are letters: `n` may be null, `d` has a default, `a` takes a generated value for a null or a zero,
 * `g` may change with any update, and `u` is unsigned. `limit` is the length of a text, or the bits of an integer, where
 * the database may cut a value down to it.
 */
export type ColumnLayout = [
  name: string,
  equality: Equality | null,
  limit: number | null,
  flags: string,
];

/** The keys are the columns of unique and foreign keys, and the first of each index. One may be listed several times. */
export type TableLayout = [
  columns: ColumnLayout[],
  keys: [column: string, kind: 'id' | 'unique' | 'key'][],
];

export interface ForeignKey {
  readonly from: TableRef;
  readonly columns: readonly string[];
  readonly to: TableRef;
  /** Left out if any update may change them. */
  readonly referenced?: readonly string[];
  /** As SQL spells them, such as `SET NULL`. */
  readonly onDelete?: string;
  readonly onUpdate?: string;
}

/** A function, a procedure or an operator that is not built in. */
export interface Routine {
  readonly name: string;
  readonly body: Code;
  /** Whether it is declared to write nothing. That is believed where the body does not tell. */
  readonly isReadOnly: boolean;
  /** Whether a row alone may be its argument, so that `alias.name` calls it. */
  readonly takesRow?: boolean;
}

export interface Description {
  readonly tables: readonly TableInfo[];
  readonly keys: readonly ForeignKey[];
  readonly routines?: readonly Routine[];
  /** The schemas of which `routines` is complete. Only a catalog has them. */
  readonly schemas?: readonly string[];
}

/** What a statement does to one table. With none of the three, it only adds rows. */
export interface Write {
  readonly table: TableRef;
  readonly deletes?: boolean;
  readonly truncates?: boolean;
  /** The columns that it may set, in lower case. */
  readonly updates?: ReadonlySet<string> | 'all';
}
