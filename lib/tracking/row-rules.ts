/*
 * The rules of tracking by row, for any source: which facts a write announces, and which a read depends on. A write that
 * can change a read's result shares at least one fact with it. The facts about a table are these, where `k` is a key, `v`
 * a value and `c` any column:
 *
 *   k=v   A row that has v in k, before or after, is written. Announced where the write shows that value.
 *   k+    A row gets an unknown value in k.
 *   k?    Rows are updated or deleted, and neither their k nor their id is known.
 *   k-    Rows are deleted, and their k is not known.
 *   +  -  Rows are inserted; rows are deleted.
 *   .c    Column c is updated. Every update also announces `.*`.
 *
 * A read is changed in one of four ways, and depends on facts for each:
 *
 * 1. A row enters its filter. That announces `k=v` or `k+`, or if the read has no filter, `+`.
 * 2. A row that it shows is updated or deleted. The write knows the row's id, or the k of the read's filter, or neither,
 *    and announces `id=v`, `k=v` or `k?`. If the read shows no ids, it depends on every column that it uses instead.
 * 3. A hidden row is updated so that it shows, or moves others. That takes a column which decides, and announces `.c`.
 * 4. A hidden row that counts is deleted. That announces `k=v` or `k-`, or with no filter, `-`.
 *
 * A read that filters by id needs only `id=v`, `id+` and `id?`, since those cover every write to its rows.
 */
import { digestOf, hashOfFact, type RowFacts, WRITE_KINDS } from '../format/facts.js';

/** A table that can be followed by row. */
export interface KeyedTable {
  /** As a dependency. */
  readonly name: string;
  readonly signature: number;
  /** The key that tells its rows apart. It is never null. */
  readonly id: string | undefined;
  readonly keys: ReadonlyMap<string, TableKey>;
}

export interface TableKey {
  readonly isUnique: boolean;
  /** One text for all the values that the column may take to be equal, or `undefined` if that is not known for the value. */
  spell(value: unknown): string | undefined;
}

/** Stands for a value of which only the digest is known. */
export class HashedValue {
  constructor(readonly digest: string) {}
}

/** Values by column. */
export type ColumnValues = ReadonlyMap<string, readonly unknown[]>;

/** What a query does with one table. A query that names a table twice has two of these. */
export interface RowRead {
  /** For each of these columns, only the rows that have one of the values matter. */
  readonly filters: readonly (readonly [column: string, values: readonly unknown[]])[];
  /** The values of a column in all the rows that the result was made of, if the result shows them. */
  shown(column: string): readonly unknown[] | undefined;
  /** The columns that it uses in any way, and those that decide which rows show. `*` stands for all. */
  readonly used: Iterable<string>;
  readonly deciding: Iterable<string>;
  /** Whether the result may change when a row that it does not show is deleted, as under an offset. */
  readonly countsHiddenRows: boolean;
}

export interface RowWrite {
  readonly kind: 'insert' | 'update' | 'delete';
  /** For each of these columns, only rows that have one of the values are updated or deleted. */
  readonly filters: ColumnValues;
  /** The values that it gives to columns. `undefined` among them is an unknown one. An insert may leave columns out. */
  readonly sets: ColumnValues;
}

export type FactKind = 'k=v' | 'id=v' | 'k+' | 'k?' | 'k-' | '+' | '-' | '.c';

/** Collects the facts of reads or of writes about one table. */
export class TableFacts implements RowFacts {
  readonly signature: number;
  readonly hashes = new Set<number>();
  kinds = 0;
  whyWhole?: string;

  constructor(private readonly table: KeyedTable) {
    this.signature = table.signature;
  }

  addWrite({ kind, filters, sets }: RowWrite): void {
    const { keys, id } = this.table;
    this.kinds |= WRITE_KINDS[kind];
    if (kind !== 'update') this.announce(kind === 'insert' ? '+' : '-');
    else for (const column of [...sets.keys(), '*']) this.announce('.c', column);
    const knowsId = id !== undefined && this.spell(id, filters.get(id)) !== undefined;
    for (const key of keys.keys()) {
      // No filter matches a null, so to give a key one changes only what the row has left.
      const given =
        sets.get(key)?.filter((value) => value !== null) ?? (kind === 'insert' ? [undefined] : []);
      const values = this.spell(key, given);
      for (const value of values ?? []) this.announce('k=v', key, value);
      if (values === undefined) this.announce('k+', key);
      if (kind === 'insert') continue;
      const fixed = this.spell(key, filters.get(key));
      for (const value of fixed ?? []) this.announce('k=v', key, value);
      if (fixed === undefined && !knowsId) this.announce('k?', key);
      if (fixed === undefined && kind === 'delete') this.announce('k-', key);
    }
  }

  addRead(read: RowRead): void {
    const { id } = this.table;
    const [key, values = [], given = []] = this.bestFilter(read) ?? [];
    if (key === undefined)
      this.whyWhole = read.filters.some(([column]) => this.table.keys.has(column))
        ? "a key's value cannot be compared, such as text beyond ASCII"
        : 'no condition on a key';
    for (const value of values) this.dependOn('k=v', key, value);
    if (key === undefined) this.dependOn('+');
    else if (!this.hasEveryRow(read, key, given)) this.dependOn('k+', key);
    if (key !== undefined && key === id) return this.dependOn('k?', id);

    const ids = id === undefined ? undefined : this.spell(id, read.shown(id));
    if (key === undefined && ids !== undefined) this.whyWhole += ', so any insert voids it';
    for (const value of ids ?? []) this.dependOn('id=v', id, value);
    if (ids !== undefined) this.dependOn('k?', key ?? id);
    for (const column of ids === undefined ? read.used : read.deciding) this.dependOn('.c', column);
    if (ids === undefined || read.countsHiddenRows)
      this.dependOn(key === undefined ? '-' : 'k-', key);
  }

  /** `announce` and `dependOn` are apart so that the tests can take out each kind of fact on either side. */
  private announce(kind: FactKind, column?: string, value?: string): void {
    this.add(kind, column, value);
  }

  private dependOn(kind: FactKind, column?: string, value?: string): void {
    this.add(kind, column, value);
  }

  private add(kind: FactKind, column = '', value?: string): void {
    const topic =
      kind === '.c' ? `.${column}` : column + (value === undefined ? kind.slice(-1) : '=');
    this.hashes.add(hashOfFact(this.table.name, topic, value));
  }

  /** Gives the digests of the values, or nothing unless the column is a key, and every value can be spelt. */
  private spell(column: string, values: readonly unknown[] | undefined): Set<string> | undefined {
    const key = this.table.keys.get(column);
    if (key === undefined || values === undefined) return undefined;
    const spelt = new Set<string>();
    for (const value of new Set(values)) {
      const text = value instanceof HashedValue ? value.digest : key.spell(value);
      if (text === undefined) return undefined;
      spelt.add(value instanceof HashedValue ? text : digestOf(text));
    }
    return spelt;
  }

  /** The id is best, then a unique key, then the first. */
  private bestFilter({
    filters,
  }: RowRead): [key: string, spelt: Set<string>, given: readonly unknown[]] | undefined {
    const { id, keys } = this.table;
    const rank = (key: string): number => (key === id ? 0 : keys.get(key)?.isUnique ? 1 : 2);
    for (const [key, given] of filters.toSorted(([a], [b]) => rank(a) - rank(b))) {
      const spelt = this.spell(key, given);
      if (spelt !== undefined) return [key, spelt, given];
    }
    return undefined;
  }

  /** If each value of a unique key has its row, no other row can get that value before this one is written. */
  private hasEveryRow(read: RowRead, key: string, given: readonly unknown[]): boolean {
    const shown = this.table.keys.get(key)?.isUnique ? read.shown(key) : undefined;
    return (
      shown !== undefined && new Set(shown.map(String)).size >= new Set(given.map(String)).size
    );
  }
}
