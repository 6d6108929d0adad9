/* The rows that one run of a method has read, as facts about each table. */
import { type Facts, factsOf, type RowFacts } from '../format/facts.js';

export class RowsRead {
  private readonly tables = new Map<
    string,
    { readonly signature: number; readonly hashes: Set<number> }
  >();
  /** The tables of the statements that have yet to give their rows. */
  private readonly awaited = new Set<ReadonlyMap<string, number>>();
  private count = 0;
  private cached?: Facts;

  /** `readWhole` is told of each table that turns out to count as a whole. */
  constructor(
    private readonly maxFacts: number,
    private readonly readWhole: (name: string, why: string) => void,
  ) {}

  get names(): string[] {
    return [...this.tables.keys()];
  }

  /** There are none if no table is read by row. */
  get facts(): Facts | undefined {
    return this.tables.size === 0 ? undefined : (this.cached ??= factsOf(this.tables));
  }

  begin(signatures: ReadonlyMap<string, number>): void {
    this.awaited.add(signatures);
    for (const [name, signature] of signatures) this.add(name, { signature, hashes: new Set() });
  }

  settle(signatures: ReadonlyMap<string, number>, found?: ReadonlyMap<string, RowFacts>): void {
    if (!this.awaited.delete(signatures)) return;
    for (const name of signatures.keys())
      this.add(name, found?.get(name), 'the statement has given no result');
    while (this.count > this.maxFacts) {
      const [largest] = [...this.tables].reduce((a, b) =>
        a[1].hashes.size >= b[1].hashes.size ? a : b,
      );
      this.add(largest, undefined, 'too many rows are read');
    }
  }

  end(): void {
    for (const signatures of this.awaited) this.settle(signatures);
  }

  private add(name: string, rows: RowFacts | undefined, whyNone?: string): void {
    const own =
      this.tables.get(name) ?? (rows && { signature: rows.signature, hashes: new Set<number>() });
    this.cached = undefined;
    this.count -= own?.hashes.size ?? 0;
    if (own === undefined || own.signature !== rows?.signature) {
      this.tables.delete(name);
      return this.readWhole(name, (!rows && whyNone) || 'the schema has changed meanwhile');
    }
    for (const each of rows.hashes) own.hashes.add(each);
    this.tables.set(name, own);
    this.count += own.hashes.size;
  }
}
