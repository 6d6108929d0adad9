/*
 * The tables and routines of one database, as a graph: which views read a table, which keys refer to it, and
 * what code a read or a write of it runs. A name matches in any case, so it may stand for several tables.
 */
import { groupBy } from '../util/group-by.js';
import type {
  Code,
  Description,
  ForeignKey,
  Routine,
  TableInfo,
  TableRef,
  Write,
} from './description.js';
import type { Dialect } from './dialects/dialect.js';
import { parseCode, type ParsedStatement, UNREADABLE } from './statements.js';

/** Every write voids this name too, for a process that has read a table which it does not know. */
export const ANY_TABLE = '*';

export interface Table {
  /** As a dependency. */
  readonly name: string;
  readonly isVisible: boolean;
  info: TableInfo;
  readonly views: Table[];
  readonly parents: Table[];
  readonly children: Table[];
  readonly referrers: { readonly key: ForeignKey; readonly from: Table }[];
}

export type Action = Omit<Write, 'table'>;

const lower = (text: string): string => text.toLowerCase();

/** Whether each of its rows belongs to this table alone, and only statements and foreign keys write them. */
export const isPlainTable = ({ info, parents, children }: Table): boolean =>
  info.layout !== undefined && info.onRead === undefined && parents.length + children.length === 0;

/** Everything that can be reached from the first tables. */
export function closure(
  first: Iterable<Table>,
  next: (table: Table) => readonly Table[],
): Set<Table> {
  const tables = new Set(first);
  for (const table of tables) for (const other of next(table)) tables.add(other);
  return tables;
}

export class Schema {
  /** All table names, for statements whose tables are unknown. */
  readonly everything: string[];
  /** The schemas whose routines are all known, in lower case. Without a catalog there are none. */
  readonly schemas: ReadonlySet<string>;
  /** The routines that are called by signs. */
  readonly operators: readonly string[];
  private readonly byDependency = new Map<string, Table>();
  private readonly byName = new Map<string, Table[]>();
  private readonly byFullName = new Map<string, Table[]>();
  private readonly routines: Map<string, Routine[]>;
  private readonly parsed = new Map<string, ParsedStatement>();

  /** The first description to have a table decides where it is, and what it reads. */
  constructor(
    descriptions: readonly Description[],
    readonly dialect: Dialect,
    private readonly defaultSchema: string,
    /** Whether a bare name may stand for a table of any schema. */
    private readonly isPathUnknown = false,
  ) {
    const tables = descriptions.flatMap(({ tables }) =>
      tables.flatMap((info) => this.add(info) ?? []),
    );
    this.schemas = new Set(descriptions.flatMap(({ schemas = [] }) => schemas.map(lower)));
    this.routines = groupBy(
      descriptions.flatMap(({ routines = [] }) => routines),
      ({ name }) => lower(name),
    );
    this.operators = [...this.routines.keys()].filter((name) =>
      /^[-+*/<>=~!@#%^&|`?]+$/.test(name),
    );
    for (const table of tables) {
      for (const source of this.sourcesOf(table) ?? []) source.views.push(table);
      for (const parent of table.info.parents ?? []) table.parents.push(...this.find(parent));
      for (const parent of table.parents) parent.children.push(table);
    }
    for (const { keys } of descriptions)
      for (const key of keys)
        for (const table of this.find(key.to))
          for (const from of this.find(key.from)) table.referrers.push({ key, from });
    this.everything = [...new Set([ANY_TABLE, ...tables.map(({ name }) => name)])];
  }

  /** The tables that a name may stand for. A routine has a search path of its own, so its bare names need `inAnySchema`. */
  find({ schema, name }: TableRef, inAnySchema = this.isPathUnknown): readonly Table[] {
    if (schema !== undefined) return this.byFullName.get(lower(`${schema}\0${name}`)) ?? [];
    const namesakes = this.byName.get(lower(name)) ?? [];
    if (inAnySchema || namesakes.length < 2) return namesakes;
    const visible = namesakes.filter(({ isVisible }) => isVisible);
    return visible.length > 0 ? visible : namesakes;
  }

  /** By its name as a dependency. */
  tableNamed(name: string): Table | undefined {
    return this.byDependency.get(name);
  }

  routinesOf(name: string): readonly Routine[] {
    return this.routines.get(lower(name)) ?? [];
  }

  parse(code: Code): ParsedStatement {
    if (code === null) return UNREADABLE;
    const parsed = this.parsed.get(code) ?? parseCode(code, this.dialect);
    this.parsed.set(code, parsed);
    return parsed;
  }

  /** The tables that a view names, or `undefined` if they are not all known. Any other table has none. */
  sourcesOf({ info: { sources } }: Table): Table[] | undefined {
    if (sources === undefined) return [];
    const { scan } = this.parse(sources);
    if (!scan?.relations.every((relation) => this.find(relation).length > 0)) return undefined;
    return scan.mentions.flatMap((mention) => this.find(mention));
  }

  /** The writes that foreign keys add to a write of a table. */
  *cascade(table: Table, { deletes, truncates, updates }: Action): Generator<[Table, Action]> {
    for (const { referrers } of closure([table], ({ parents }) => parents)) {
      for (const { key, from } of referrers) {
        const { columns, referenced, onDelete = '', onUpdate = '' } = key;
        const movesKey =
          updates === 'all' ||
          (updates?.size && (referenced?.some((column) => updates.has(lower(column))) ?? true));
        if (truncates) yield [from, { truncates }];
        if (deletes && /cascade/i.test(onDelete)) yield [from, { deletes }];
        if ((deletes && /set/i.test(onDelete)) || (movesKey && /cascade|set/i.test(onUpdate)))
          yield [from, { updates: new Set(columns.map(lower)) }];
      }
    }
  }

  /** The names to void once these very tables have been written. */
  namesWritten(tables: Iterable<Table>): string[] {
    const reached = closure(tables, ({ parents, views }) => [...parents, ...views]);
    return [...new Set([...reached].flatMap(({ info }) => this.spellingsOf(info))), ANY_TABLE];
  }

  /** Where each connection has its own default schema, as in MySQL, others may know a table by its other name. */
  spellingsOf(ref: TableRef): string[] {
    const { schema = this.defaultSchema, name } = ref;
    return this.dialect.defaultSchema === '' && schema !== ''
      ? [name, `${schema}.${name}`]
      : [this.nameOf(ref)];
  }

  /** The names to void where the database itself tells of each table that a write reaches. */
  reportedWritten(ref: TableRef): string[] {
    return [
      ...new Set([
        this.nameOf(ref),
        ...this.namesWritten(closure(this.find(ref), ({ children }) => children)),
      ]),
    ];
  }

  nameOf({ schema = this.defaultSchema, name }: TableRef): string {
    return schema === this.defaultSchema ? name : `${schema}.${name}`;
  }

  /** The names of the tables that a user means by another spelling, such as `public.Users` or `"Users"` for `Users`. */
  aliasesOf(spelling: string): string[] {
    const bare = spelling.replace(/["`]/g, '');
    const dot = bare.indexOf('.');
    const tables =
      dot < 0
        ? this.find({ name: bare }, false)
        : this.find({ schema: bare.slice(0, dot), name: bare.slice(dot + 1) });
    return tables.some(({ name }) => name === spelling) ? [] : tables.map(({ name }) => name);
  }

  private add(info: TableInfo): Table | undefined {
    const name = this.nameOf(info);
    const { schema = this.defaultSchema, isVisible = schema === this.defaultSchema } = info;
    // A model that names no schema is in the one that its connection uses.
    const same = this.find(info, true).filter(
      (table) =>
        table.name === name || (info.schema === undefined && table.name.endsWith(`.${name}`)),
    );
    for (const table of same)
      if (table.info.sources === null && info.sources)
        table.info = { ...table.info, sources: info.sources };
    if (same.length > 0) return undefined;
    const table: Table = {
      name,
      isVisible,
      info,
      views: [],
      parents: [],
      children: [],
      referrers: [],
    };
    this.byDependency.set(name, table);
    for (const [index, key] of [
      [this.byName, lower(info.name)],
      [this.byFullName, lower(`${schema}\0${info.name}`)],
    ] as const)
      if (!index.get(key)?.push(table)) index.set(key, [table]);
    return table;
  }
}
