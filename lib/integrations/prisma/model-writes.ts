/* What an operation of Prisma writes, from its arguments, with all the writes that are nested in its `data`. */
import type { TableRef } from '../../sql/description.js';
import type { RowWrite } from '../../tracking/row-rules.js';
import {
  entriesOf,
  fieldOf,
  fixedBy,
  type KnownValues,
  objectsIn,
  plainValue,
} from './arguments.js';
import type { PrismaModel, Relation } from './models.js';

/** Stands for the value that a column has in the operation's result. */
export class FromResult {
  constructor(readonly column: string) {}
}

/** Stands for a column that an insert leaves to the database. */
export const LEFT_OUT = Symbol('left out');

export interface ModelWrite {
  readonly table: TableRef;
  readonly kind: RowWrite['kind'];
  readonly filters: KnownValues;
  readonly sets: KnownValues;
  /** Whether its rows are those that the operation gives back. */
  readonly isReturned?: boolean;
}

const UNKNOWN = [undefined];
const CREATES = /^(create|connectOrCreate|upsert)/;
const CONNECTS = /^(connect|set)/;

const valuesFor = (
  columns: readonly string[],
  valuesOf: (column: string) => readonly unknown[] | undefined,
): KnownValues => new Map(columns.map((column) => [column, valuesOf(column) ?? UNKNOWN]));

export class ModelWrites {
  readonly list: ModelWrite[] = [];

  /** `operation` is one of the client's. */
  add(model: PrismaModel, operation: string, args: unknown): void {
    const isReturned = !operation.endsWith('Many');
    const filters = fixedBy(model, fieldOf(args, 'where'));
    const isUpsert = operation === 'upsert';
    if (operation.startsWith('delete'))
      this.list.push({ table: model.table, kind: 'delete', filters, sets: new Map(), isReturned });
    const created = fieldOf(args, isUpsert ? 'create' : 'data');
    if (isUpsert || operation.startsWith('create'))
      // A row of defaults needs no `data`.
      for (const data of operation.includes('Many') ? objectsIn(created) : [created])
        this.write(model, 'insert', new Map(), data, isReturned);
    if (isUpsert || operation.startsWith('update'))
      this.write(model, 'update', filters, fieldOf(args, isUpsert ? 'update' : 'data'), isReturned);
  }

  /** `given` has the filters of an update, or the values that an insert gets from its parent. */
  private write(
    model: PrismaModel,
    kind: 'insert' | 'update',
    given: KnownValues,
    data: unknown,
    isReturned = false,
  ): void {
    const isInsert = kind === 'insert';
    const sets: KnownValues = new Map();
    for (const { column, hasDefault, isUpdatedAt } of model.scalars.values())
      if (isInsert || isUpdatedAt)
        sets.set(column, (isInsert && given.get(column)) || (hasDefault ? UNKNOWN : [LEFT_OUT]));
    const nested: [Relation, operation: string, args: unknown][] = [];
    for (const [key, value] of entriesOf(data)) {
      const [scalar, relation] = [model.scalars.get(key), model.relations.get(key)];
      if (scalar)
        sets.set(scalar.column, [
          plainValue(
            scalar,
            typeof value === 'object' && value !== null ? fieldOf(value, 'set') : value,
          ),
        ]);
      if (relation)
        for (const [operation, args] of entriesOf(value))
          if (args !== false) nested.push([relation, operation, args]);
    }
    for (const [relation, operation, args] of nested)
      if (operation !== 'update' && relation.ownKey.length > 0)
        this.setOwnKey(model, relation, operation, args, sets);
    this.list.push({
      table: model.table,
      kind,
      filters: isInsert ? new Map<string, unknown[]>() : given,
      sets,
      isReturned,
    });

    // An update that changes a column has its nested writes meet either of two values.
    const valuesOf = (column: string): readonly unknown[] | undefined => {
      const values = isInsert ? sets.get(column) : sets.has(column) ? undefined : given.get(column);
      const isKnown = values?.every((value) => value !== undefined && value !== LEFT_OUT);
      return isKnown
        ? values
        : isReturned && (isInsert || !sets.has(column))
          ? [new FromResult(column)]
          : undefined;
    };
    for (const [relation, operation, args] of nested)
      this.nest(model, relation, operation, args, valuesOf);
  }

  private setOwnKey(
    model: PrismaModel,
    { target, pairs, ownKey, isOneToOne }: Relation,
    operation: string,
    args: unknown,
    sets: KnownValues,
  ): void {
    const theirs = operation === 'connect' ? fixedBy(target, args) : undefined;
    const values = new Map(
      pairs.map(([own, other]) => [
        own,
        operation === 'disconnect' ? [null] : (theirs?.get(other) ?? UNKNOWN),
      ]),
    );
    for (const [column, added] of values)
      sets.set(column, [
        ...(sets.get(column)?.filter((value) => value !== LEFT_OUT) ?? []),
        ...added,
      ]);
    // The row that had the target so far loses it.
    if (isOneToOne && CONNECTS.test(operation))
      this.link(
        model,
        values,
        valuesFor(ownKey, () => [null]),
      );
  }

  private nest(
    model: PrismaModel,
    relation: Relation,
    operation: string,
    args: unknown,
    valuesOf: (column: string) => readonly unknown[] | undefined,
  ): void {
    const { target, pairs, theirKey, join, isList, isOneToOne } = relation;
    const link = valuesFor(theirKey, (column) =>
      valuesOf(pairs.find(([, theirs]) => theirs === column)?.[0] ?? ''),
    );
    const unlinked = valuesFor(theirKey, () => [null]);
    const ofJoin = (theirs?: readonly unknown[]): KnownValues =>
      new Map(
        join?.columns
          ? [
              [join.columns[0], valuesOf(model.ids[0]) ?? UNKNOWN],
              [join.columns[1], theirs ?? UNKNOWN],
            ]
          : [],
      );
    const dropsOthers =
      operation === 'set' || (isOneToOne && (CREATES.test(operation) || CONNECTS.test(operation)));
    if (dropsOthers || operation === 'disconnect') {
      if (join)
        this.list.push({ table: join.table, kind: 'delete', filters: ofJoin(), sets: new Map() });
      if (theirKey.length > 0) this.link(target, link, unlinked);
    }
    for (const each of args === true ? [{}] : objectsIn(args)) {
      const hasWhere = /^(update|upsert|connectOrCreate)/.test(operation);
      // A relation to one row may leave out the `where` and the `data` of an update, and its model may have fields of those names.
      const where = fixedBy(
        target,
        operation === 'update' && !isList ? undefined : hasWhere ? each.where : each,
      );
      const filters = new Map([...link, ...where]);
      const created =
        operation === 'create' ? each : operation === 'createMany' ? each.data : each.create;
      if (CREATES.test(operation))
        for (const data of objectsIn(created)) this.write(target, 'insert', link, data);
      if (CONNECTS.test(operation) && theirKey.length > 0) this.link(target, where, link);
      if (join && (CREATES.test(operation) || CONNECTS.test(operation)))
        this.list.push({
          table: join.table,
          kind: 'insert',
          filters: new Map(),
          sets: ofJoin(CREATES.test(operation) ? undefined : where.get(target.ids[0])),
        });
      const updates =
        operation === 'upsert'
          ? [each.update]
          : operation.startsWith('update')
            ? [each.data, ...(isList ? [] : [each])]
            : [];
      for (const data of updates.flatMap(objectsIn)) this.write(target, 'update', filters, data);
      if (operation.startsWith('delete'))
        this.list.push({ table: target.table, kind: 'delete', filters, sets: new Map() });
    }
  }

  /** An update of a foreign key. */
  private link(model: PrismaModel, filters: KnownValues, values: KnownValues): void {
    const stamps = [...model.scalars.values()]
      .filter(({ isUpdatedAt }) => isUpdatedAt)
      .map(({ column }) => column);
    this.list.push({
      table: model.table,
      kind: 'update',
      filters,
      sets: new Map([...valuesFor(stamps, () => undefined), ...values]),
    });
  }
}
