/* Reads the arguments of Prisma's operations as Prisma does. */
import type { PrismaModel, Relation, ScalarField } from './models.js';

export type ArgumentFields = Record<string, unknown>;

/** Values by column. `undefined` among them is an unknown one. */
export type KnownValues = Map<string, readonly unknown[]>;

/** Prisma sends what an object's `toJSON` gives. */
export function asSent(value: unknown): unknown {
  const { toJSON } = Object(value) as { toJSON?: unknown };
  return typeof toJSON === 'function' && !ArrayBuffer.isView(value) ? toJSON.call(value) : value;
}

/** Many arguments are one object, or a list of them. */
export const objectsIn = (value: unknown): ArgumentFields[] =>
  [asSent(value)]
    .flat()
    .map(asSent)
    .filter(
      (item): item is ArgumentFields =>
        typeof item === 'object' && item !== null && !ArrayBuffer.isView(item),
    );

/** Prisma leaves out what is `undefined`, and takes inherited fields too. */
export function entriesOf(value: unknown): [string, unknown][] {
  const entries: [string, unknown][] = [];
  for (const object of objectsIn(value))
    for (const key in object) if (object[key] !== undefined) entries.push([key, object[key]]);
  return entries;
}

export const fieldOf = (value: unknown, name: string): unknown => objectsIn(value)[0]?.[name];

/** The value of a column, or `undefined` if that is not known. */
export function plainValue({ isPlain }: ScalarField, value: unknown): unknown {
  return value === null || (isPlain && typeof value !== 'object') ? value : undefined;
}

/** The columns that a `where` fixes. */
export function fixedBy(
  model: PrismaModel,
  where: unknown,
  fixed: KnownValues = new Map(),
): KnownValues {
  for (const [key, value] of entriesOf(where)) {
    const [scalar, relation] = [model.scalars.get(key), model.relations.get(key)];
    if (scalar) {
      const values = valuesIn(value)?.map((each) => plainValue(scalar, each) ?? undefined);
      if (values?.includes(undefined) === false) fixed.set(scalar.column, values);
    } else if (relation) {
      const theirs = relation.isList
        ? undefined
        : fixedBy(relation.target, matchedBy(relation, value, ['is']));
      for (const [own, other] of relation.pairs)
        if (theirs?.has(other)) fixed.set(own, theirs.get(other) ?? []);
      // Any other name is that of a compound key.
    } else if (key !== 'OR' && key !== 'NOT') fixedBy(model, value, fixed);
  }
  return fixed;
}

/** The `where` in a filter by relation, if it has just one of these operators. A relation to one row may leave out its `is`. */
export function matchedBy(
  { target, isList }: Relation,
  filter: unknown,
  operators: readonly string[],
): unknown {
  const entries = entriesOf(filter);
  if (!isList && !entries.some(([key]) => key === 'is' || key === 'isNot')) return filter;
  const [[key, where] = ['', undefined], ...others] = entries;
  return others.length === 0 &&
    operators.includes(key) &&
    !target.scalars.has(key) &&
    !target.relations.has(key)
    ? where
    : undefined;
}

/** With a `mode`, a text is a pattern. */
function valuesIn(filter: unknown): unknown[] | undefined {
  if (typeof filter !== 'object') return [filter];
  const { equals, in: list, mode } = objectsIn(filter)[0] ?? {};
  if (mode !== undefined) return undefined;
  return equals === undefined
    ? Array.isArray(list)
      ? Array.from(list as unknown[])
      : undefined
    : [equals];
}
