import type { Description, ForeignKey, TableInfo, TableRef, Write } from '../../sql/description.js';

/* Reads the text of a Prisma schema. The client's own description of its models has no cascades and no column names. */

export interface PrismaModel {
  readonly table: TableRef;
  /** The column of each scalar field, in lower case. */
  readonly columns: Map<string, string>;
  readonly relations: Map<string, Relation>;
}

export interface Relation {
  readonly target: PrismaModel;
  /** What changes when two rows are connected: a join table or a foreign key, or on MongoDB the lists of both. */
  readonly links: readonly Write[];
  readonly joinTable?: TableRef;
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
      const columns = new Map(
        fields.map(({ name, attributes }) => [
          name,
          (textOf('@map', attributes) ?? name).toLowerCase(),
        ]),
      );
      return { name, isView: kind === 'view', fields, table, columns, relations: new Map() };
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
    fields.map((field) => block.columns.get(field) ?? field);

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
      if (own.length > 0) {
        const onDelete =
          actionOf('onDelete', field) ?? (field.modifier === '' ? 'Restrict' : 'SetNull');
        const referenced = columnsOf(target, listOf('references', field));
        keys.push({
          from: block.table,
          columns: own,
          to: target.table,
          referenced,
          onDelete,
          onUpdate: actionOf('onUpdate', field) ?? 'Cascade',
        });
      }
      const links = [
        { table: block.table, updates: new Set(own) },
        { table: target.table, updates: new Set(theirs) },
      ].filter(({ updates }) => updates.size > 0);
      if (links.length > 0) block.relations.set(field.name, { target, links });
      else {
        const [a, b] = block.name < target.name ? [block, target] : [target, block];
        const joinTable = { schema: a.table.schema, name: `_${name ?? `${a.name}To${b.name}`}` };
        const ids = block.fields
          .filter(({ attributes }) => /(?<!@)@id\b/.test(attributes))
          .map(({ name }) => name);
        tables.push(joinTable);
        keys.push({
          from: joinTable,
          columns: [],
          to: block.table,
          referenced: columnsOf(block, ids),
          onDelete: 'Cascade',
          onUpdate: 'Cascade',
        });
        block.relations.set(field.name, { target, links: [{ table: joinTable }], joinTable });
      }
    }
  }
  return [blocks, { tables, keys }];
}
