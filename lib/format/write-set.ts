/*
 * The names that have been written. Whatever depends on one of them is void. What depends on a table's rows is void
 * only if it shares a fact with the write, provided that every write to the table has told its facts.
 */
import { groupBy } from '../util/group-by.js';
import { type Facts, factsOf, hashOfName, type RowFacts } from './facts.js';

/** Past this many facts about one table, it counts as written whole. */
const MAX_FACTS = 10_000;

interface GrowingFacts extends RowFacts {
  readonly hashes: Set<number>;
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

  add(name: string, rows?: RowFacts): this {
    const { tables } = this;
    const isNew = !tables.has(name);
    const own =
      isNew && rows ? { signature: rows.signature, hashes: new Set<number>() } : tables.get(name);
    const isByRow = own !== undefined && own.signature === rows?.signature;
    if (isByRow) for (const each of rows.hashes) own.hashes.add(each);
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

  /** Whether these writes void a read that depends on the facts. */
  voids(read: Facts): boolean {
    const nameOfHash = (this.nameOfHash ??= groupBy(this.tables.keys(), hashOfName));
    const hashes = read.subarray(1 + 2 * read[0]);
    for (let at = 1; at < 2 * read[0]; at += 2) {
      for (const name of nameOfHash.get(read[at]) ?? []) {
        const rows = this.tables.get(name);
        if (rows?.signature !== read[at + 1] || hashes.some((each) => rows.hashes.has(each)))
          return true;
      }
    }
    return false;
  }
}
