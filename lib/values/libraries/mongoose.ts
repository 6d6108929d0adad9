import { isDeepStrictEqual } from 'node:util';
import { Inexact, type LibraryClass } from './library-class.js';

interface Document {
  $__: {
    selected?: object;
    populated?: object;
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

interface MongooseModel {
  new (): Document;
  modelName: string;
  schema: MongooseSchema;
  db: { host?: string; port?: number; name?: string };
  collection: { name: string };
  hydrate(fields: object, projection?: object): Document;
}

/** `defaults` has, for the document and each subdocument, the paths that the next save adds. */
type Data = [fields: object, projection: object | undefined, defaults: string[][]];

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

  const decode = ([fields, projection, defaults]: Data): Document => {
    const document = model.hydrate(fields, projection);
    partsOf(document).forEach(({ $__ }, i) => {
      for (const path of defaults[i]) $__.activePaths.default(path);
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
      if (partsOf(document).some(({ $__ }) => Object.keys($__.populated ?? {}).length > 0)) {
        throw new Inexact('has populated paths');
      }
      // Hooks, plugins and query options can do anything, so only a trial tells.
      if (!isDeepStrictEqual(stateOf(decode(dataOf(document))), stateOf(document))) {
        throw new Inexact('holds more than hydrate() gives back');
      }
      return dataOf(document);
    },
    decode,
  };
}

function partsOf(document: Document): Document[] {
  return [document, ...document.$getAllSubdocs()];
}

function dataOf(document: Document): Data {
  return [
    document.toObject(AS_STORED),
    document.$__.selected && { ...document.$__.selected },
    partsOf(document).map(({ $__ }) => Object.keys($__.activePaths.states.default ?? {})),
  ];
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
