/*
 * What an operation of Prisma reads, from its arguments: one read for its model, and one for each relation that it names. A
 * relation that is included only adds to rows that show, so its filter can come from the result. One that is filtered or
 * ordered by shows nothing, and takes only the filter of the rows that it belongs to.
 */
import type { TableRef } from '../../sql/description.js';
import type { RowRead } from '../../tracking/row-rules.js';
import {
  type ArgumentFields,
  asSent,
  entriesOf,
  fieldOf,
  fixedBy,
  type KnownValues,
  matchedBy,
  plainValue,
} from './arguments.js';
import type { PrismaModel, Relation } from './models.js';

/** Finds a model's rows in the operation's result. */
type RowsOf = (result: unknown) => ArgumentFields[] | undefined;

/** Prisma's own words in arguments. A field may have the same name. */
const WORDS =
  /^(where|select|include|orderBy|cursor|having|data|create|update|upsert|connect(OrCreate)?|disconnect|set|delete|(delete|update|create)Many|some|every|none|is|isNot)$/;
const PAGING = /^(skip|cursor|distinct)$/;

const rowsIn = (values: readonly unknown[]): ArgumentFields[] | undefined =>
  values.includes(undefined)
    ? undefined
    : (values.flat().filter((row) => row !== null) as ArgumentFields[]);

/** The values of a column in a model's rows, if they all show it. */
export function shownIn(
  model: PrismaModel,
  rows: readonly ArgumentFields[] | undefined,
  column: string,
): unknown[] | undefined {
  const [name, scalar] = [...model.scalars].find(([, each]) => each.column === column) ?? [];
  const values = name && scalar ? rows?.map((row) => plainValue(scalar, row[name])) : undefined;
  return values?.includes(undefined) ? undefined : values?.filter((value) => value !== null);
}

export const topRows: RowsOf = (result) => rowsIn([result]);

export class ModelRead {
  readonly used = new Set<string>();
  readonly deciding = new Set<string>();
  filters: KnownValues = new Map();
  /** The columns that equal one of the parent's. */
  links: Relation['pairs'] = [];
  countsHiddenRows = false;
  /** Whether a row outside its filter is compared with the others. */
  hasCursor = false;
  /** Whether it only adds to the parent's rows that show. */
  isIncluded = false;
  rowsOf?: RowsOf;

  constructor(
    readonly table: TableRef,
    readonly model: PrismaModel | undefined,
    private readonly parent?: ModelRead,
  ) {}

  toRowRead(result: unknown): RowRead {
    return {
      filters: [...this.fixed(result)],
      shown: (column) => this.shown(result, column),
      used: [...this.used, ...this.deciding],
      deciding: this.deciding,
      countsHiddenRows: this.countsHiddenRows,
    };
  }

  private shown(result: unknown, column: string): unknown[] | undefined {
    return this.model && shownIn(this.model, this.rowsOf?.(result), column);
  }

  private fixed(result: unknown): KnownValues {
    const { parent, isIncluded } = this;
    const fixed = new Map(this.filters);
    for (const [own, theirs] of this.links) {
      const shown = isIncluded ? parent?.shown(result, own) : undefined;
      const values =
        shown ?? (isIncluded || !parent?.hasCursor ? parent?.fixed(result).get(own) : undefined);
      if (values && !fixed.has(theirs)) fixed.set(theirs, values);
    }
    return fixed;
  }
}

export class ModelReads {
  readonly list: ModelRead[] = [];

  /** The values in a write's arguments are data, which name no fields. */
  constructor(private readonly isWrite: boolean) {}

  /** `path` has the relations of a fluent call, whose result is only the rows at its end. */
  addQuery(model: PrismaModel, args: unknown, path: readonly string[]): void {
    this.select(this.add(model.table, model), args, path, topRows);
  }

  addAggregate(model: PrismaModel, args: unknown): void {
    const read = this.add(model.table, model);
    this.narrow(read, args);
    this.name(read, args);
  }

  private add(table: TableRef, model?: PrismaModel, parent?: ModelRead): ModelRead {
    const read = new ModelRead(table, model, parent);
    this.list.push(read);
    return read;
  }

  /** Takes in which rows a query or an included relation is about. */
  private narrow(read: ModelRead, args: unknown): void {
    const model = read.model as PrismaModel;
    const cursor = fieldOf(args, 'cursor');
    read.filters = fixedBy(model, fieldOf(args, 'where'));
    read.countsHiddenRows = entriesOf(args).some(([key]) => PAGING.test(key));
    // Prisma orders a page by its primary key, if by nothing else.
    for (const column of model.ids.length > 0 ? model.ids : ['*']) read.deciding.add(column);
    if (cursor === undefined) return;
    read.hasCursor = true;
    const ofCursor = this.add(model.table, model);
    ofCursor.filters = fixedBy(model, cursor);
    ofCursor.used.add('*');
  }

  private select(
    read: ModelRead,
    args: unknown,
    path: readonly string[] | undefined,
    rowsOf: RowsOf | undefined,
  ): void {
    const model = read.model as PrismaModel;
    read.rowsOf = path?.length === 0 ? rowsOf : undefined;
    this.narrow(read, args);
    if (entriesOf(fieldOf(args, 'select')).length === 0) read.used.add('*');
    for (const [option, value] of entriesOf(args)) {
      if (option !== 'select' && option !== 'include') {
        if (option !== 'omit') this.name(read, value, option === 'where' ? 'where' : 'other');
        continue;
      }
      for (const [key, inner] of entriesOf(value).filter(([, each]) => each !== false)) {
        const relation = model.relations.get(key);
        const { rowsOf: own } = read;
        if (relation && own)
          this.select(this.related(read, relation, true), inner, [], (result) =>
            rowsIn(own(result)?.map((row) => row[key]) ?? [undefined]),
          );
        else if (relation)
          this.select(
            this.related(read, relation, true),
            inner,
            path?.[0] === key ? path.slice(1) : undefined,
            rowsOf,
          );
        else if (key === '_count') this.count(read, fieldOf(inner, 'select'));
        else read.used.add(model.scalars.get(key)?.column ?? '*');
      }
    }
  }

  private count(read: ModelRead, selection: unknown): void {
    for (const [name, relation] of read.model?.relations ?? []) {
      const args = selection === undefined ? relation.isList : fieldOf(selection, name);
      if (args) this.name(this.related(read, relation, true), args);
    }
  }

  /** Counts every field that may be named in a filter, an order or an aggregate as one that decides. */
  private name(
    read: ModelRead,
    value: unknown,
    place: 'where' | 'field' | 'other' = 'other',
  ): void {
    const { scalars, relations } = read.model as PrismaModel;
    // A field is named by a text in `distinct`, in `by`, and in a reference to it.
    for (const item of [asSent(value)].flat())
      if (typeof item === 'string' && scalars.has(item))
        read.deciding.add(scalars.get(item)?.column as string);
    for (const [key, inner] of entriesOf(value)) {
      const [scalar, relation] = place === 'field' ? [] : [scalars.get(key), relations.get(key)];
      if (scalar) read.deciding.add(scalar.column);
      if (relation) {
        const related = this.related(read, relation, false);
        if (place === 'where')
          related.filters = fixedBy(
            relation.target,
            matchedBy(relation, inner, ['some', 'none', 'is', 'isNot']),
          );
        this.name(related, inner, place);
      }
      if (!(scalar ?? relation) || WORDS.test(key)) this.name(read, inner, place);
      else if (scalar && !this.isWrite) this.name(read, inner, 'field');
    }
  }

  private related(
    parent: ModelRead,
    { target, pairs, join }: Relation,
    isIncluded: boolean,
  ): ModelRead {
    const { ids } = parent.model as PrismaModel;
    const read = this.add(target.table, target, parent);
    const linked = join ? this.add(join.table, undefined, parent) : read;
    linked.links = join ? (join.columns ? [[ids[0], join.columns[0]]] : []) : pairs;
    linked.isIncluded = isIncluded;
    if (join) linked.used.add('*');
    for (const column of join ? ids : pairs.map(([own]) => own))
      (isIncluded ? parent.used : parent.deciding).add(column);
    for (const column of join ? target.ids : pairs.map(([, theirs]) => theirs))
      read.deciding.add(column);
    return read;
  }
}
