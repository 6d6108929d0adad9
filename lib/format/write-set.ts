/*
 * The names that have been written. Whatever depends on one of them is void. What depends on a table's rows is void
 * only if it shares a fact with the write, provided that every write to the table has told its facts.
 */
import { groupBy } from '../util/group-by.js';
import { ANY_NAME, type Dependency, nameOf } from './dependency.js';
import { type Facts, factsOf, hashOfName, type RowFacts, tablesIn } from './facts.js';

/** Past this many facts about one table, it counts as written whole. */
const MAX_FACTS = 10_000;

interface GrowingFacts extends RowFacts {
  readonly hashes: Set<number>;
  kinds: number;
}

export class WriteSet {
  private readonly tables = new Map<string, GrowingFacts | undefined>();
  private nameOfHash?: Map<number, string[]>;

  static of(written: WriteSet | Iterable<string>): WriteSet {
    if (written instanceof WriteSet) return written;
    const set = new WriteSet();
    for (const name of written) set.add(name);
    return set;
  }

  get size(): number {
    return this.tables.size;
  }

  get names(): string[] {
    return [...this.tables.keys()];
  }

  has(name: string): boolean {
    return this.tables.has(name);
  }

  /** The bits of `WRITE_KINDS`. */
  kindsOf(name: string): number {
    return this.tables.get(name)?.kinds ?? 0;
  }

  add(name: string, rows?: RowFacts): this {
    const { tables } = this;
    const isNew = !tables.has(name);
    const own =
      isNew && rows
        ? { signature: rows.signature, hashes: new Set<number>(), kinds: 0 }
        : tables.get(name);
    const isByRow = own !== undefined && own.signature === rows?.signature;
    if (isByRow) for (const each of rows.hashes) own.hashes.add(each);
    if (isByRow) own.kinds |= rows.kinds ?? 0;
    tables.set(name, isByRow && own.hashes.size <= MAX_FACTS ? own : undefined);
    if (isNew) this.nameOfHash = undefined;
    return this;
  }

  addAll(other: WriteSet): this {
    for (const [name, rows] of other.tables) this.add(name, rows);
    return this;
  }

  toFacts(): Facts {
    return factsOf(this.tables);
  }

  voids(dependency: Dependency): boolean {
    const { facts, logKey } = dependency;
    if (facts === undefined)
      return logKey === ANY_NAME ? this.size > 0 : this.has(nameOf(dependency) as string);
    const nameOfHash = (this.nameOfHash ??= groupBy(this.tables.keys(), hashOfName));
    for (const { name: hash, signature, hashes } of tablesIn(facts)) {
      for (const name of nameOfHash.get(hash) ?? []) {
        const rows = this.tables.get(name);
        if (rows?.signature !== signature || hashes.some((each) => rows.hashes.has(each)))
          return true;
      }
    }
    return false;
  }
}
