/* What an ORM's models, or a database's own catalog, say about its tables. */

export interface TableRef {
  readonly schema?: string;
  readonly name: string;
}

export interface TableInfo extends TableRef {
  /** Whether its name alone stands for it. Default: if it is in the default schema. */
  readonly isVisible?: boolean;
  /** For a view: what it reads, as tables or as its SQL. `null` if that is not known. */
  readonly sources?: readonly TableRef[] | string | null;
  /** The conditions of its row-level security, as SQL. */
  readonly policies?: string;
  /** What it is a partition of, or inherits from. */
  readonly parents?: readonly TableRef[];
}

export interface ForeignKey {
  readonly from: TableRef;
  readonly columns: readonly string[];
  readonly to: TableRef;
  /** None if they are not known. */
  readonly referenced?: readonly string[];
  /** As SQL spells them, such as `SET NULL`. */
  readonly onDelete?: string;
  readonly onUpdate?: string;
}

export interface Description {
  readonly tables: readonly TableInfo[];
  readonly keys: readonly ForeignKey[];
  /** The database's own, which may read any table. */
  readonly functions?: readonly string[];
}

/** What a statement does to one table. With none of the three, it only adds rows. */
export interface Write {
  readonly table: TableRef;
  readonly deletes?: boolean;
  readonly truncates?: boolean;
  /** The columns that it may set, in lower case. */
  readonly updates?: ReadonlySet<string> | 'all';
}
