/* Reads an `INSERT`, `UPDATE` or `DELETE` of one table, and throws `UNPROVEN` at any other shape. */
import type { RowWrite } from '../../tracking/row-rules.js';
import { words } from '../dialects/dialect.js';
import type { Schema, Table } from '../schema.js';
import { type TokenRange, type TokenReader, UNPROVEN, type ValueRef } from './expressions.js';
import { type RowTable, rowTableOf } from './row-table.js';
import { parseItems, tableAt } from './select-syntax.js';

/** Values by column, as the text has them. `undefined` is one that it does not tell. */
export type PlannedValues = Map<string, (ValueRef | undefined)[]>;

export interface PlannedWrite {
  readonly kind: RowWrite['kind'];
  readonly filters: PlannedValues;
  readonly sets: PlannedValues;
}

export interface WritePlan {
  readonly table: Table;
  /** An upsert is an insert and an update. */
  readonly writes: readonly PlannedWrite[];
  /** For an insert, the columns that `RETURNING` gives as they are. */
  readonly returned: readonly string[];
}

const CLAUSES = words('set from using where order limit returning');

export function planWrite(reader: TokenReader, schema: Schema): WritePlan {
  const kind = reader.text(0);
  const end = reader.tokens.length;
  let at =
    1 +
    Number(reader.text(1) === 'ignore') +
    (reader.text(1) === 'or' && reader.text(2) === 'ignore' ? 2 : 0);
  if (kind !== 'update' && reader.text(at++) !== (kind === 'insert' ? 'into' : 'from'))
    throw UNPROVEN;
  const [ref, afterName] = tableAt(reader, at);
  const [table, ...namesakes] = schema.find(ref);
  const rowTable = namesakes.length === 0 && table ? rowTableOf(table) : undefined;
  if (rowTable === undefined) throw UNPROVEN;
  at = afterName;
  const hasAs = reader.text(at) === 'as';
  const hasAlias =
    hasAs || (kind !== 'insert' && reader.name(at) !== undefined && !CLAUSES.has(reader.text(at)));
  const alias = hasAlias ? reader.name((at += hasAs ? 2 : 1) - 1) : ref.name;
  const planner = new WritePlanner(reader, rowTable, alias);
  if (kind === 'insert') return { table, ...planner.insert([at, end]) };
  return {
    table,
    writes: [planner.change(kind === 'update' ? kind : 'delete', [at, end])],
    returned: [],
  };
}

class WritePlanner {
  constructor(
    private readonly reader: TokenReader,
    private readonly table: RowTable,
    private readonly alias: string | undefined,
  ) {}

  insert([at, to]: TokenRange): Omit<WritePlan, 'table'> {
    const { reader, table } = this;
    const hasList = reader.text(at) === '(' && !reader.isQuery(at + 1);
    const columns = hasList
      ? reader.split(reader.inside(at)).map((range) => this.ownColumn(range))
      : [...table.columns.keys()];
    if (hasList) at = reader.after(at);
    const returning = reader.find([at, to], (text) => text === 'returning');
    const conflict = reader.find(
      [at, returning],
      (text, place) => text === 'on' && ['conflict', 'duplicate'].includes(reader.text(place + 1)),
    );
    if (!['values', 'select', 'with', 'default'].includes(reader.text(at))) throw UNPROVEN;
    const sets =
      reader.text(at) === 'values'
        ? this.rows([at + 1, conflict], columns)
        : new Map<string, (ValueRef | undefined)[]>();
    const update = conflict < returning ? this.upsert([conflict + 1, returning], sets) : [];
    const items =
      returning < to && update.length === 0 ? parseItems(reader, [returning + 1, to]) : [];
    const isPlain = items.every(
      ({ column, name }) => column && (column.name === '*' || column.name === name),
    );
    const returned = isPlain
      ? items.flatMap(({ column }) =>
          column?.name === '*' ? [...table.columns.keys()] : [column?.name as string],
        )
      : [];
    return {
      writes: [{ kind: 'insert', filters: new Map(), sets }, ...update],
      returned,
    };
  }

  change(kind: 'update' | 'delete', [from, to]: TokenRange): PlannedWrite {
    const { reader } = this;
    const clauses = new Map<string, TokenRange>();
    const beginsClause = (text: string, at: number): boolean =>
      CLAUSES.has(text) && reader.text(at - 1) !== 'distinct';
    for (let at = from; at < to;) {
      const end = reader.find([at + 1, to], beginsClause);
      if (!CLAUSES.has(reader.text(at)) || clauses.has(reader.text(at))) throw UNPROVEN;
      clauses.set(reader.text(at), [at + 1, end]);
      at = end;
    }
    const [set, where] = [clauses.get('set'), clauses.get('where')];
    // MySQL's `DELETE … USING` may give the name of one table to another.
    if ((kind === 'update') !== (set !== undefined) || clauses.has('using')) throw UNPROVEN;
    // A table of the same name in another schema may be among the others.
    const hasNamesake = reader.tokens
      .slice(...(clauses.get('from') ?? [0, 0]))
      .some(({ text }) => text.toLowerCase() === this.alias);
    const filters: PlannedValues = new Map();
    for (const comparison of where && !hasNamesake ? reader.comparisons(where) : []) {
      const { qualifier, name } = comparison.column;
      const isOwn = qualifier === undefined ? !clauses.has('from') : qualifier === this.alias;
      if (isOwn && 'values' in comparison && !filters.has(name))
        filters.set(name, [...comparison.values]);
    }
    const sets: PlannedValues = set ? this.assignments(set) : new Map<string, never>();
    return { kind, filters, sets };
  }

  private rows(range: TokenRange, columns: readonly string[]): PlannedValues {
    const { reader, table } = this;
    const sets: PlannedValues = new Map(Array.from(table.keys.keys(), (key) => [key, []]));
    const places = Array.from(sets, ([key, values]) => ({
      values,
      place: columns.indexOf(key),
      flags: table.columns.get(key)?.flags ?? '',
    }));
    for (const [from, to] of reader.split(range)) {
      const cells = reader.split(reader.inside(from));
      if (reader.after(from) !== to || cells.length !== columns.length) throw UNPROVEN;
      for (const { values, place, flags } of places) {
        const cell = cells[place] as TokenRange | undefined;
        const isDefault =
          cell === undefined || (cell[1] === cell[0] + 1 && reader.text(cell[0]) === 'default');
        values.push(isDefault ? (flags.includes('d') ? undefined : null) : reader.value(cell));
      }
    }
    return sets;
  }

  /** MySQL's upsert may meet a row through any unique key, so it fixes none. */
  private upsert([at, to]: TokenRange, inserted: PlannedValues): PlannedWrite[] {
    const { reader } = this;
    if (reader.text(at) === 'duplicate')
      return [{ kind: 'update', filters: new Map(), sets: this.assignments([at + 3, to]) }];
    const action = reader.find([at, to], (text) => text === 'do');
    if (reader.text(action + 1) === 'nothing' && action + 2 === to) return [];
    if (
      reader.text(action + 2) !== 'set' ||
      reader.find([action, to], (text) => text === 'on') < to
    )
      throw UNPROVEN;
    const filters: PlannedValues = new Map();
    for (const range of reader.text(at + 1) === '(' ? reader.split(reader.inside(at + 1)) : []) {
      const name = reader.column(range)?.name ?? '';
      // A generated column has another value than the text gives it.
      if (inserted.has(name) && !this.table.columns.get(name)?.flags.includes('g'))
        filters.set(name, inserted.get(name) ?? []);
    }
    const end = reader.find([action, to], (text) => text === 'where');
    return [
      { kind: 'update', filters, sets: this.assignments([action + 3, end], inserted, filters) },
    ];
  }

  private assignments(
    range: TokenRange,
    inserted?: PlannedValues,
    matched?: PlannedValues,
  ): PlannedValues {
    const { reader } = this;
    const sets: PlannedValues = new Map();
    for (const [from, to] of reader.split(range)) {
      const sign = reader.find([from, to], (text) => text === '=');
      const column = this.ownColumn([from, sign]);
      const source = reader.column([sign + 1, to]);
      const isInserted = source?.qualifier === 'excluded' && source.name === column;
      // An ORM's upsert assigns the id that it has matched, too.
      if (
        isInserted &&
        matched?.has(column) &&
        this.table.columns.get(column)?.equality === 'integer'
      )
        continue;
      sets.set(column, [
        ...(sets.get(column) ?? []),
        ...((isInserted && inserted?.get(column)) || [reader.value([sign + 1, to])]),
      ]);
    }
    return sets;
  }

  /** PostgreSQL takes `a.b` for a field of the column `a`. */
  private ownColumn(range: TokenRange): string {
    const { qualifier, name = '' } = this.reader.column(range) ?? {};
    const { columns } = this.table;
    if (
      !columns.has(name) ||
      (qualifier !== undefined && (qualifier !== this.alias || columns.has(qualifier)))
    )
      throw UNPROVEN;
    return name;
  }
}
