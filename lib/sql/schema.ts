import type { Description, ForeignKey, TableInfo, TableRef, Write } from './description.js';
import { type Scan, scan } from './sql-scanner.js';
import type { Dialect } from './sql-tokens.js';

/** Every write voids this name too, for a process that has read a table which it does not know. */
export const ANY_TABLE = '*';

interface Table {
  /** As a dependency. */
  readonly name: string;
  readonly schema: string;
  readonly isVisible: boolean;
  /** For a view. */
  sources?: Table[] | 'unknown';
  /** What its row-level security reads. */
  policySources?: Table[] | 'unknown';
  readonly views: Table[];
  readonly parents: Table[];
  readonly children: Table[];
  readonly referrers: (Omit<ForeignKey, 'from'> & { from: Table })[];
}

const lower = (text: string): string => text.toLowerCase();
const acts = (action = ''): boolean => /cascade|set/i.test(action);

/** Everything that can be reached from the first ones. */
function closure(first: Iterable<Table>, next: (table: Table) => readonly Table[]): Set<Table> {
  const tables = new Set(first);
  for (const table of tables) for (const other of next(table)) tables.add(other);
  return tables;
}

/** The tables of one database, and how a read or a write of one involves others. Names match in any case. */
export class Schema {
  /** All table names, for statements whose tables are unknown. */
  readonly everything: string[];
  private readonly byName = new Map<string, Table[]>();
  private readonly functions: ReadonlySet<string>;

  /** The first description to have a table decides where it is, and what it reads. */
  constructor(
    descriptions: readonly Description[],
    private readonly dialect: Dialect,
    private readonly defaultSchema: string,
    /** Whether a bare name may stand for a table of any schema. */
    private readonly isPathUnknown = false,
  ) {
    const infos = descriptions.flatMap(({ tables }) => tables).flatMap((info) => this.add(info));
    this.functions = new Set(descriptions.flatMap(({ functions = [] }) => functions.map(lower)));
    for (const [table, { sources, policies, parents = [] }] of infos) {
      if (policies !== undefined)
        table.policySources = this.sourcesOf(`SELECT ${policies}`) ?? 'unknown';
      if (sources !== undefined) table.sources = this.sourcesOf(sources) ?? 'unknown';
      for (const source of Array.isArray(table.sources) ? table.sources : [])
        source.views.push(table);
      table.parents.push(...parents.flatMap((parent) => this.find(parent)));
      for (const parent of table.parents) parent.children.push(table);
    }
    for (const key of descriptions.flatMap(({ keys }) => keys))
      for (const table of this.find(key.to))
        table.referrers.push(...this.find(key.from).map((from) => ({ ...key, from })));
    this.everything = [...new Set([ANY_TABLE, ...infos.map(([{ name }]) => name)])];
  }

  /** The names that a read of these tables depends on. */
  read(refs: readonly TableRef[]): string[] {
    return this.namesRead(this.findAll(refs));
  }

  readBy(sql: Scan): string[] {
    return sql.reads ? this.namesRead(this.tablesOf(sql)) : [];
  }

  /** The names that these writes void. */
  written(writes: readonly Write[]): string[] {
    const touched = new Set<Table>();
    const done = new Set<string>();
    const queue: [Table, Omit<Write, 'table'>][] = [];
    for (const write of writes) {
      const tables = this.find(write.table);
      // Another process may know it.
      if (tables.length === 0)
        return [...new Set([...this.everything, ...writes.map(({ table }) => this.nameOf(table))])];
      for (const table of tables) queue.push([table, write]);
    }
    for (const [table, write] of queue) {
      const { deletes, truncates, updates = [] } = write;
      const text = JSON.stringify([
        table.name,
        deletes,
        truncates,
        updates === 'all' || [...updates],
      ]);
      if (done.has(text)) continue;
      done.add(text);
      touched.add(table);
      if (table.sources === 'unknown') return this.everything;
      // A view may rename the columns.
      for (const source of table.sources ?? []) queue.push([source, { ...write, updates: 'all' }]);
      for (const child of table.children) queue.push([child, write]);
      for (const { referrers } of closure([table], ({ parents }) => parents))
        for (const key of referrers) queue.push(...this.cascade(key, write));
    }
    return touched.size === 0 ? [] : [...this.namesWritten(touched), ANY_TABLE];
  }

  /** The same, where the database itself tells of each table that a cascade reaches. */
  reportedWritten(ref: TableRef): string[] {
    const tables = closure(this.find(ref), ({ children }) => children);
    return [...new Set([this.nameOf(ref), ANY_TABLE, ...this.namesWritten(tables)])];
  }

  nameOf({ schema = this.defaultSchema, name }: TableRef): string {
    return schema === this.defaultSchema ? name : `${schema}.${name}`;
  }

  private *cascade(
    key: Table['referrers'][0],
    { deletes, truncates, updates }: Omit<Write, 'table'>,
  ): Generator<[Table, Omit<Write, 'table'>]> {
    const { from, columns, referenced, onDelete = '', onUpdate } = key;
    const movesKey =
      updates === 'all' ||
      (updates?.size && (referenced?.some((column) => updates.has(lower(column))) ?? true));
    if (truncates) yield [from, { truncates }];
    if (deletes && /cascade/i.test(onDelete)) yield [from, { deletes }];
    if ((deletes && /set/i.test(onDelete)) || (movesKey && acts(onUpdate)))
      yield [from, { updates: new Set(columns.map(lower)) }];
  }

  private namesRead(found: readonly Table[] | undefined): string[] {
    const sourcesOf = ({ sources = [], policySources = [] }: Table): (Table | 'unknown')[] =>
      [sources, policySources].flat();
    const tables = [
      ...closure(found ?? [], (table) => sourcesOf(table).filter((source) => source !== 'unknown')),
    ];
    const isUnknown =
      tables.length === 0 || tables.some((table) => sourcesOf(table).includes('unknown'));
    return isUnknown ? this.everything : tables.map(({ name }) => name);
  }

  private namesWritten(touched: ReadonlySet<Table>): string[] {
    return Array.from(
      closure(touched, ({ parents, views }) => [...parents, ...views]),
      ({ name }) => name,
    );
  }

  private sourcesOf(sources: NonNullable<TableInfo['sources']> | null): Table[] | undefined {
    if (sources === null) return undefined;
    return typeof sources === 'string'
      ? this.tablesOf(scan(sources, this.dialect))
      : this.findAll(sources);
  }

  /** Gives nothing if it may read any table. */
  private tablesOf({ relations, mentions, calls, isOpaque }: Scan): Table[] | undefined {
    if (isOpaque || [...calls].some((name) => this.functions.has(name))) return undefined;
    return this.findAll(relations) && mentions.flatMap((mention) => this.find(mention));
  }

  private findAll(refs: readonly TableRef[]): Table[] | undefined {
    const found = refs.map((ref) => this.find(ref));
    return found.some(({ length }) => length === 0) ? undefined : found.flat();
  }

  private find({ schema, name }: TableRef): Table[] {
    const namesakes = this.byName.get(lower(name)) ?? [];
    if (schema !== undefined)
      return namesakes.filter((table) => lower(table.schema) === lower(schema));
    const visible = namesakes.filter(({ isVisible }) => isVisible);
    return visible.length > 0 && !this.isPathUnknown ? visible : namesakes;
  }

  private add(info: TableInfo): [Table, TableInfo][] {
    const name = this.nameOf(info);
    const namesakes = this.byName.get(lower(info.name)) ?? [];
    // A model that names no schema is in the one that its connection uses.
    const isSame = (table: Table): boolean =>
      info.schema === undefined
        ? table.name === name || table.name.endsWith(`.${name}`)
        : table.name === name;
    if (namesakes.some(isSame)) return [];
    const { schema = this.defaultSchema, isVisible = schema === this.defaultSchema } = info;
    const table: Table = {
      name,
      schema,
      isVisible,
      views: [],
      parents: [],
      children: [],
      referrers: [],
    };
    this.byName.set(lower(info.name), [...namesakes, table]);
    return [[table, info]];
  }
}
