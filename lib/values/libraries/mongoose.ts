import { isDeepStrictEqual } from 'node:util';
import { Inexact, type LibraryClass } from './library-class.js';
import {
  isPopulated,
  populate,
  type PopulatedModel,
  type PopulatedPart,
  type Population,
  populationOf,
} from './mongoose-populated.js';

interface Document extends PopulatedPart {
  $__: PopulatedPart['$__'] & {
    selected?: object;
    activePaths: { states: { default?: object }; default(path: string): void };
  };
  $locals: object;
  isNew: boolean;
  isModified(): boolean;
  $getAllSubdocs(): Document[];
  toObject(options: object): object;
}

interface MongooseSchema {
  paths: Record<string, { instance?: string; schema?: MongooseSchema }>;
}

interface MongooseModel extends PopulatedModel {
  new (): Document;
  schema: MongooseSchema;
  db: PopulatedModel['db'] & { host?: string; port?: number; name?: string };
  collection: { name: string };
  hydrate(fields: object, projection?: object): Document;
}

/**
 * `defaults` has, for the document and each subdocument, the paths that the next save adds. A populated document has
 * `null` in that place, so that a release which would leave out its populated paths fails to read it.
 */
type Data = [
  fields: object,
  projection: object | undefined,
  defaults: string[][] | null,
  populated?: [defaults: string[][], Population[]],
];

/** Overrides whatever the schema's own `toObject` options would hide or add. */
const AS_STORED = {
  transform: false,
  getters: false,
  virtuals: false,
  minimize: false,
  useProjection: false,
  schemaFieldsOnly: false,
  flattenObjectIds: false,
  flattenMaps: true,
  versionKey: true,
};

/** A document is hydrated again from its stored fields, as if a query had found it. */
export function mongooseClassOf(prototype: object): LibraryClass | undefined {
  if (!('$isMongooseModelPrototype' in prototype)) return undefined;
  const model = prototype.constructor as unknown as MongooseModel;
  if (model.prototype !== prototype || model.modelName === undefined) return undefined;

  const decode = ([fields, projection, plain, populated]: Data): Document => {
    // A query gives the `_id` that a projection does not name, and Mongoose 8's `hydrate` does not.
    const lacksId =
      projection &&
      '_id' in fields &&
      !('_id' in projection) &&
      Object.values(projection).includes(1);
    const document = model.hydrate(fields, lacksId ? { ...projection, _id: 1 } : projection);
    const [defaults, populations] = populated ?? [plain as string[][]];
    partsOf(document).forEach((part, i) => {
      for (const path of defaults[i]) part.$__.activePaths.default(path);
      if (populations) populate(part, populations[i], model);
    });
    return document;
  };

  return {
    type: model,
    get identity() {
      const { modelName, db, collection, schema } = model;
      const place = [db.host, db.port, db.name, collection.name];
      return ['mongoose', 1, modelName, place, outlineOf(schema, [])];
    },
    encode: (document: Document) => {
      if (document.isNew || document.isModified()) throw new Inexact('has unsaved changes');
      // Hooks, plugins and query options can do anything, so only a trial tells.
      if (
        !isDeepStrictEqual(stateOf(decode(trialOf(dataOf(document, model)))), stateOf(document))
      ) {
        throw new Inexact('holds more than hydrate() gives back');
      }
      return dataOf(document, model);
    },
    decode,
  };
}

function partsOf(document: Document): Document[] {
  return [document, ...document.$getAllSubdocs()];
}

function dataOf(document: Document, model: MongooseModel): Data {
  const parts = partsOf(document);
  const projection = document.$__.selected && { ...document.$__.selected };
  const defaults = parts.map(({ $__ }) => Object.keys($__.activePaths.states.default ?? {}));
  if (!parts.some(isPopulated)) return [document.toObject(AS_STORED), projection, defaults];
  return [
    document.toObject({ ...AS_STORED, depopulate: true }),
    projection,
    null,
    [defaults, parts.map((part) => populationOf(part, model))],
  ];
}

/** Decoding makes each populated document a child of the new one, so a trial is given stand-ins for the caller's. */
function trialOf([fields, projection, defaults, populated]: Data): Data {
  const standIn = (document: PopulatedPart): PopulatedPart =>
    Object.create(document, {
      $__: { value: Object.create(document.$__) as object },
    }) as PopulatedPart;
  const populations = populated?.[1].map(([documents, ...rest]): Population => [
    documents.map(([keys, each]) => [keys, standIn(each)]),
    ...rest,
  ]);
  return [fields, projection, defaults, populated && [populated[0], populations as Population[]]];
}

function stateOf(document: Document): unknown {
  const extras = partsOf(document).map((part) => [
    Object.getPrototypeOf(part) as unknown,
    part.$locals,
    Object.entries(part).filter(
      ([key, value]) => value !== undefined && !/^\$|^_doc$|^__/.test(key),
    ),
  ]);
  return [document.toObject(AS_STORED), document.isModified(), extras];
}

/** The paths at every depth. A schema may contain itself. */
function outlineOf(schema: MongooseSchema, around: MongooseSchema[]): unknown[] {
  if (around.includes(schema)) return [];
  return Object.entries(schema.paths).map(([path, { instance, schema: inner }]) => [
    path,
    instance,
    inner && outlineOf(inner, [...around, schema]),
  ]);
}
