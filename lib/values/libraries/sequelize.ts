import { isClassless } from '../ancestry.js';
import { fieldsOf, Inexact, instanceWith, type LibraryClass } from './library-class.js';

type ModelFields = Record<PropertyKey, unknown>;

interface SequelizeModel {
  new (): object;
  sequelize: {
    models: Record<string, SequelizeModel | undefined>;
    config: { host?: string; port?: unknown; database?: string };
    options: { storage?: string };
  };
  associations: Record<string, unknown>;
  rawAttributes: object;
  getTableName(): unknown;
  unscoped(): SequelizeModel;
}

interface Association {
  source: SequelizeModel;
  as: string;
}

/** A model's name, what `scope()` and `schema()` changed in it, and the alias of an association. */
type Reference = [name: string, variation: ModelFields | undefined, alias?: string];

const REFERENCE = Symbol.for('nestjs-caching.sequelize');

/** What `scope()` and `schema()` set on the subclass that each call of theirs makes. */
const VARIATION = ['_scope', '_scopeNames', 'scoped', '_schema', '_schemaDelimiter'];

/** The options that an instance reads after it is built. The rest may hold a transaction. */
const OPTIONS = ['isNewRecord', 'raw', 'attributes', 'include', 'includeNames', 'includeMap'];

/** All the scopes of a model have one entry, so that they are one class to a store. */
const entries = new WeakMap<SequelizeModel, LibraryClass>();

/** An instance is plain data but for the models and associations in its options, which go by name. */
export function sequelizeClassOf(prototype: object): LibraryClass | undefined {
  if (!('_initValues' in prototype) || !isModel(prototype.constructor)) return undefined;
  const model = definedModelOf(prototype.constructor);
  let entry = entries.get(model);
  if (!entry) entries.set(model, (entry = entryFor(model)));
  return entry;
}

function entryFor(model: SequelizeModel): LibraryClass {
  return {
    type: model,
    get identity() {
      const { sequelize, rawAttributes } = model;
      const { host, port, database } = sequelize.config;
      const place = [host, String(port), database, sequelize.options.storage];
      const table = String(model.getTableName());
      return ['sequelize', 1, place, table, Object.keys(rawAttributes)];
    },
    encode: (row: { _options: ModelFields }) => {
      const fields = fieldsOf(row);
      fields._options = detach(pick(row._options, OPTIONS), model);
      // With this field, the data would itself look like an object that Sequelize tracks.
      const previous = fields._previousDataValues;
      delete fields._previousDataValues;
      return [detach(row.constructor, model), fields, previous];
    },
    decode: ([type, fields, previous]: [unknown, ModelFields, unknown]) => {
      fields._previousDataValues = previous;
      attach(fields._options, model);
      return instanceWith((attach(type, model) as SequelizeModel).prototype as object, fields);
    },
  };
}

function isModel(value: unknown): value is SequelizeModel {
  return typeof value === 'function' && 'rawAttributes' in value && 'sequelize' in value;
}

function isAssociation(value: object): value is Association {
  return 'associationType' in value && 'source' in value && isModel(value.source);
}

function isContainer(value: unknown): value is ModelFields {
  if (typeof value !== 'object' || value === null) return false;
  return Array.isArray(value) || isClassless(Reflect.getPrototypeOf(value));
}

/** The model that `init` was called on. */
function definedModelOf(model: SequelizeModel): SequelizeModel {
  const parent: unknown = Reflect.getPrototypeOf(model);
  return Object.hasOwn(model, 'rawAttributes') || !isModel(parent) ? model : definedModelOf(parent);
}

function pick(source: object, keys: readonly string[]): ModelFields {
  const present = keys.filter((key) => key in source);
  return Object.fromEntries(present.map((key) => [key, (source as ModelFields)[key]]));
}

/** The rows of one query share its includes, which are so taken apart, and stored, only once. */
const detached = new WeakMap<object, unknown>();

/** A copy of some options, with a `Reference` for each model and association. */
function detach(value: unknown, home: SequelizeModel): unknown {
  if (isModel(value)) return { [REFERENCE]: referenceTo(value, home) };
  if (typeof value === 'object' && value !== null && isAssociation(value)) {
    if (value.source.associations[value.as] !== value) {
      throw new Inexact('includes an association that its model does not list');
    }
    return { [REFERENCE]: [...referenceTo(value.source, home), value.as] };
  }
  if (!isContainer(value)) return value;
  if (detached.has(value)) return detached.get(value);

  const isInclude = 'model' in value && 'parent' in value;
  const copy = (Array.isArray(value) ? [] : {}) as ModelFields;
  for (const key of Reflect.ownKeys(value)) {
    // It leads up to the query's transaction. Sequelize sets it again before it reads it.
    if (!(isInclude && key === 'parent')) copy[key] = detach(value[key], home);
  }
  if (isInclude) detached.set(value, copy);
  return copy;
}

function referenceTo(model: SequelizeModel, home: SequelizeModel): Reference {
  const defined = definedModelOf(model);
  if (home.sequelize.models[defined.name] !== defined || model.name !== defined.name) {
    throw new Inexact('is of, or includes, a model that its connection does not list');
  }
  const variation = model === defined ? undefined : detach(pick(model, VARIATION), home);
  return [defined.name, variation as ModelFields | undefined];
}

const attached = new WeakSet<object>();

/** Undoes `detach`, in place. */
function attach(value: unknown, home: SequelizeModel): unknown {
  if (!isContainer(value) || attached.has(value)) return value;
  if (REFERENCE in value) return resolve(value[REFERENCE] as Reference, home);
  for (const key of Reflect.ownKeys(value)) value[key] = attach(value[key], home);
  if ('model' in value) attached.add(value);
  return value;
}

function resolve([name, variation, alias]: Reference, home: SequelizeModel): unknown {
  const model = home.sequelize.models[name];
  const found = alias === undefined ? model : model?.associations[alias];
  if (!model || !found) throw new Error('A model or an association is not defined.');
  if (alias !== undefined || !variation) return found;
  return Object.assign(model.unscoped(), { scoped: undefined }, attach(variation, home));
}
