/* Reads the text of a Prisma schema. The client's own description of its models has no cascades and no column names. */
import type { Description, ForeignKey, TableInfo, TableRef } from '../../sql/description.js';

export interface PrismaModel {
  readonly table: TableRef;
  readonly scalars: Map<string, ScalarField>;
  readonly relations: Map<string, Relation>;
  /** The columns of its primary key. */
  readonly ids: readonly string[];
}

export interface ScalarField {
  /** In lower case, as all columns here. */
  readonly column: string;
  /** Whether the database has its values as the client has them, unlike those of an enum with `@map`. */
  readonly isPlain: boolean;
  /** Whether Prisma gives it a value in a `create` that leaves it out. */
  readonly hasDefault: boolean;
  readonly isUpdatedAt: boolean;
}

export interface Relation {
  readonly target: PrismaModel;
  readonly isList: boolean;
  readonly isOneToOne: boolean;
  /** The columns that are equal in two related rows. */
  readonly pairs: readonly (readonly [own: string, theirs: string])[];
  /** The columns on each side that change when two rows are connected. Only on MongoDB do both sides have some. */
  readonly ownKey: readonly string[];
  readonly theirKey: readonly string[];
  /** Its columns for this model and for the target are not known if the two are the same. */
  readonly join?: {
    readonly table: TableRef;
    readonly columns?: readonly [own: string, theirs: string];
  };
}

interface Field {
  readonly name: string;
  readonly type: string;
  readonly modifier: string;
  readonly attributes: string;
}

interface Block extends PrismaModel {
  readonly name: string;
  readonly isView: boolean;
  readonly fields: Field[];
}

const STRING = String.raw`"((?:[^"\\\n]|\\.)*)"`;
const STRING_OR_COMMENT = new RegExp(String.raw`${STRING}|//.*|/\*[^]*?\*/`, 'g');

/** The first argument of an attribute, if that is text. */
function textOf(attribute: string, source: string): string | undefined {
  const text = new RegExp(
    String.raw`(?<!@)${attribute}\(\s*(?:(?:[^)"]|"[^"]*")*?\bname\s*:\s*)?${STRING}`,
  ).exec(source)?.[1];
  return text?.replace(/\\(.)/g, '$1');
}

const listOf = (name: string, { attributes }: Field): string[] =>
  new RegExp(String.raw`\b${name}\s*:\s*\[([^\]]*)\]`).exec(attributes)?.[1].match(/[^\s,]+/g) ??
  [];

const actionOf = (name: string, { attributes }: Field): string | undefined =>
  new RegExp(String.raw`\b${name}\s*:\s*(\w+)`).exec(attributes)?.[1];

function blocksOf(schema: string): Block[] {
  const bare = schema.replace(STRING_OR_COMMENT, (text) => (text.startsWith('"') ? text : ''));
  return Array.from(
    bare.matchAll(/^\s*(model|view)\s+(\S+)\s*\{([^]*?)^\s*\}/gm),
    ([, kind, name, body]) => {
      const fields = Array.from(
        body.matchAll(/^[ \t]*([^\s@]+)[ \t]+([^\s[?]+)(\[\]|\?|)(.*)$/gm),
        ([, name, type, modifier, attributes]) => ({ name, type, modifier, attributes }),
      );
      const table = { name: textOf('@@map', body) ?? name, schema: textOf('@@schema', body) };
      const scalars = new Map(
        fields.map(({ name, type, modifier, attributes }): [string, ScalarField] => [
          name,
          {
            column: (textOf('@map', attributes) ?? name).toLowerCase(),
            isPlain: /^(Int|BigInt|String)$/.test(type) && modifier !== '[]',
            hasDefault: /@(default|updatedAt)\b/.test(attributes),
            isUpdatedAt: /@updatedAt\b/.test(attributes),
          },
        ]),
      );
      const compound: string[] = /@@id\([^[]*\[([^\]]*)/.exec(body)?.[1].match(/[^\s,(]+/g) ?? [];
      const ids = fields
        .filter(({ name, attributes }) => compound.includes(name) || /(?<!@)@id\b/.test(attributes))
        .map(({ name }) => scalars.get(name)?.column ?? name);
      return { name, isView: kind === 'view', fields, table, scalars, ids, relations: new Map() };
    },
  );
}

export function readModels(schema: string): [Map<string, PrismaModel>, Description] {
  const blocks = new Map(blocksOf(schema).map((block) => [block.name, block]));
  const tables = Array.from(blocks.values(), ({ table, isView }): TableInfo => ({
    ...table,
    sources: isView ? null : undefined,
  }));
  const keys: ForeignKey[] = [];
  const columnsOf = (block: Block, fields: string[]): string[] =>
    fields.map((field) => block.scalars.get(field)?.column ?? field);

  for (const block of blocks.values()) {
    for (const field of block.fields) {
      const target = blocks.get(field.type);
      if (target === undefined) continue;
      const name = textOf('@relation', field.attributes);
      const back = target.fields.find(
        (other) =>
          other !== field &&
          other.type === block.name &&
          textOf('@relation', other.attributes) === name,
      );
      const own = columnsOf(block, listOf('fields', field));
      const theirs = columnsOf(target, back ? listOf('fields', back) : []);
      const referenced = columnsOf(target, listOf('references', field));
      if (own.length > 0) {
        const onDelete =
          actionOf('onDelete', field) ?? (field.modifier === '' ? 'Restrict' : 'SetNull');
        keys.push({
          from: block.table,
          columns: own,
          to: target.table,
          referenced,
          onDelete,
          onUpdate: actionOf('onUpdate', field) ?? 'Cascade',
        });
      }
      const backReferenced = columnsOf(block, back ? listOf('references', back) : []);
      const relation: Relation = {
        target,
        isList: field.modifier === '[]',
        isOneToOne: field.modifier !== '[]' && back?.modifier !== '[]',
        pairs:
          own.length > 0
            ? own.map((column, at) => [column, referenced[at]])
            : theirs.map((column, at) => [backReferenced[at], column]),
        ownKey: own,
        theirKey: theirs,
      };
      block.scalars.delete(field.name);
      block.relations.set(field.name, relation);
      if (own.length + theirs.length > 0) continue;
      const [a, b] = block.name < target.name ? [block, target] : [target, block];
      const table = { schema: a.table.schema, name: `_${name ?? `${a.name}To${b.name}`}` };
      const columns =
        a === b ? undefined : block === a ? (['a', 'b'] as const) : (['b', 'a'] as const);
      tables.push(table);
      for (const column of columns?.slice(0, 1) ?? ['a', 'b'])
        keys.push({
          from: table,
          columns: [column],
          to: block.table,
          referenced: block.ids,
          onDelete: 'Cascade',
          onUpdate: 'Cascade',
        });
      block.relations.set(field.name, { ...relation, join: { table, columns } });
    }
  }
  return [blocks, { tables, keys }];
}
