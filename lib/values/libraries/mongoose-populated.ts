/*
 * The populated paths of a Mongoose document. The document is hydrated with the ids, and the populated documents are then put in
 * their places. Mongoose's notes about each path come back too, since `depopulate`, `push` and the guard against saving a
 * filtered array all go by them.
 */
import { Inexact } from './library-class.js';

interface PopulateOptions {
  readonly isVirtual?: boolean;
  readonly match?: unknown;
  readonly select?: unknown;
  readonly options?: { readonly limit?: number; readonly skip?: number };
  [model: symbol]: PopulatedModel | undefined;
}

export interface PopulatedPart {
  readonly $__: {
    populated?: Record<string, { value: unknown; options?: PopulateOptions }>;
    wasPopulated?: unknown;
    parent?: unknown;
  };
  readonly _doc: Fields;
  $$populatedVirtuals?: Fields;
}

export interface PopulatedModel {
  new (): object;
  readonly modelName: string;
  readonly db: { model(name: string): PopulatedModel };
  readonly base: {
    Schema: new (definition: object) => object;
    Document: new (
      fields: object,
      schema: object,
    ) => PopulatedPart & { set(path: string, value: unknown): void };
  };
}

type Fields = Record<string, unknown>;
type PathNote = [path: string, ids: unknown, model: string | undefined, options: object];

/** For a document or a subdocument: its own populated documents by their keys, its notes, and its populated virtuals. */
export type Population = [
  documents: [keys: string[], document: PopulatedPart][],
  notes: PathNote[],
  virtuals: Fields | undefined,
];

const isModelDocument = (value: unknown): value is PopulatedPart =>
  '$isMongooseModelPrototype' in Object(value);
const isMap = (value: unknown): value is Map<string, unknown> => '$isMongooseMap' in Object(value);
const plainList = (value: unknown): unknown =>
  Array.isArray(value) ? Array.from(value as unknown[], plainList) : value;

/** A subdocument is a part of its own, so the search stops at it. */
function documentsIn(value: unknown, keys: string[]): Population[0] {
  if (isModelDocument(value)) return [[keys, value]];
  if (
    typeof value !== 'object' ||
    value === null ||
    '_doc' in value ||
    '_bsontype' in value ||
    ArrayBuffer.isView(value)
  )
    return [];
  const entries = isMap(value) ? [...value] : Object.entries(plainList(value) as object);
  return entries.flatMap(([key, inner]) => documentsIn(inner, [...keys, key]));
}

export function isPopulated({ $__ }: PopulatedPart): boolean {
  return Object.keys($__.populated ?? {}).length > 0;
}

export function populationOf(part: PopulatedPart, owner: PopulatedModel): Population {
  const notes = Object.entries(part.$__.populated ?? {}).map(
    ([path, { value, options = {} }]): PathNote => {
      const model = options[modelKeyOf(owner)];
      if (model && owner.db.model(model.modelName) !== model)
        throw new Inexact('is populated from another connection');
      const { isVirtual, match, select, options: { limit, skip } = {} } = options;
      const paging = { ...(limit !== undefined && { limit }), skip };
      return [
        path,
        plainList(value),
        model?.modelName,
        { isVirtual, match: match ? {} : undefined, select, options: paging },
      ];
    },
  );
  const virtuals =
    part.$$populatedVirtuals &&
    Object.fromEntries(
      Object.entries(part.$$populatedVirtuals).map(([name, value]) => [name, plainList(value)]),
    );
  return [documentsIn(part._doc, []), notes, virtuals];
}

export function populate(
  part: PopulatedPart,
  [documents, notes, virtuals]: Population,
  owner: PopulatedModel,
): void {
  for (const [keys, document] of documents) {
    const holder = keys
      .slice(0, -1)
      .reduce<unknown>(
        (outer, key) => (isMap(outer) ? outer.get(key) : (outer as Fields)[key]),
        part._doc,
      );
    const key = keys[keys.length - 1];
    // Mongoose's own ways to set a value would mark it as changed.
    if (isMap(holder)) Map.prototype.set.call(holder, key, document);
    else (((holder as Fields).__array ?? holder) as Fields)[key] = document;
    document.$__.wasPopulated = { value: document._doc._id };
    document.$__.parent = part;
  }
  for (const [path, value, model, options] of notes)
    (part.$__.populated ??= {})[path] = {
      value,
      options: {
        ...options,
        path,
        [modelKeyOf(owner)]: model && owner.db.model(model),
      } as PopulateOptions,
    };
  if (virtuals) part.$$populatedVirtuals = virtuals;
}

const modelKeys = new WeakMap<object, symbol>();

/** Mongoose keeps a path's model under a symbol of its own, which shows once a path has been populated by hand. */
function modelKeyOf(model: PopulatedModel): symbol {
  const { base } = model;
  if (!modelKeys.has(base)) {
    const probe = new base.Document(
      {},
      new base.Schema({ path: { type: String, ref: model.modelName } }),
    );
    const document = new model() as PopulatedPart;
    document._doc._id = 'id';
    probe.set('path', document);
    modelKeys.set(base, Object.getOwnPropertySymbols(probe.$__.populated?.path.options ?? {})[0]);
  }
  return modelKeys.get(base) as symbol;
}
