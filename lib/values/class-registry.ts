import { CachingError, quote } from '../util/errors.js';
import { ancestryOf, classNameOf } from './ancestry.js';
import type { ClassOf, EncodedClass, SharedClass } from './class-option.js';
import { libraryClassOf } from './libraries/index.js';

type Registration = EncodedClass | SharedClass;

const FIELDS = ['type', 'encode', 'decode', 'share'];
const FORMS = 'Write a class, { type, encode, decode } or { type, share: true }.';

/** The `classes` option of one app. */
export class ClassRegistry {
  /** The classes that are listed with no `encode` or `share`. */
  readonly bare: ClassOf<unknown>[] = [];
  private readonly byPrototype = new Map<unknown, Registration>();

  constructor(options: unknown) {
    if (options === undefined) return;
    if (!Array.isArray(options)) throw invalid('classes must be a list of entries.', FORMS);

    const listed = new Set<unknown>();
    for (const [index, entry] of (options as unknown[]).entries()) {
      const where = `classes[${index}]`;
      const option =
        typeof entry === 'function' ? checkBare(entry, where) : checkEntry(entry, where);
      const type = typeof option === 'function' ? option : option.type;
      if (listed.has(type.prototype)) {
        throw invalid(`${where} repeats the class ${type.name}.`, 'Keep one entry for it.');
      }
      listed.add(type.prototype);
      if (typeof option === 'function') this.bare.push(option);
      else this.byPrototype.set(type.prototype, option);
    }
  }

  /** The entries that have `encode` and `decode`. */
  encoded(): EncodedClass[] {
    return [...this.byPrototype.values()].filter(isEncoded);
  }

  /** The entry of the nearest class in a prototype chain. */
  find(prototype: object | null): Registration | undefined {
    if (this.byPrototype.size === 0) return undefined;
    for (let link = prototype; link !== null; link = Reflect.getPrototypeOf(link)) {
      const option = this.byPrototype.get(link);
      if (option) return option;
    }
    return undefined;
  }
}

function checkBare(type: object, where: string): ClassOf<unknown> {
  const { prototype } = type as { prototype?: object };
  if (!prototype) throw invalid(`${where} is a function, but no class.`, FORMS);
  const name = (type as { name: string }).name;
  if (name === '') {
    throw invalid(
      `${where} is an anonymous class, which no other process could identify.`,
      'Name it.',
    );
  }

  // A model is recognised only once it is initialised, which may be after the boot.
  const isRebuilt = '_initValues' in prototype || libraryClassOf(prototype) !== undefined;
  const { hidden } = ancestryOf(prototype);
  if (hidden !== undefined && !isRebuilt) {
    throw invalid(
      `${where}, ${classNameOf(prototype)}, cannot be rebuilt from its fields, because it ${hidden}.`,
      `Write { type: ${name}, encode, decode }.`,
    );
  }
  return type as ClassOf<unknown>;
}

function checkEntry(entry: unknown, where: string): Registration {
  if (typeof entry !== 'object' || entry === null) {
    const hint =
      entry === undefined ? ' If a class is undefined here, look for a circular import.' : '';
    throw invalid(`${where} is no entry.`, FORMS + hint);
  }

  const unknown = Object.keys(entry).find((field) => !FIELDS.includes(field));
  if (unknown !== undefined) {
    throw invalid(`${where} has the unknown option ${quote(unknown)}.`, FORMS);
  }

  const { type, encode, decode, share } = entry as Record<string, unknown>;
  if (typeof type !== 'function' || type.prototype === undefined) {
    throw invalid(
      `${where}.type must be a class.`,
      'Give the class itself; if it is undefined here, look for a circular import.',
    );
  }
  if (type === Object) {
    throw invalid(
      `${where}.type is Object, which would cover every value.`,
      'Name a narrower class, or set copy: false on the cache.',
    );
  }

  if (share === undefined) {
    if (typeof encode === 'function' && typeof decode === 'function') return entry as Registration;
    const missing = typeof encode === 'function' ? 'decode' : 'encode';
    throw invalid(`${where}.${missing} must be a function.`, FORMS);
  }
  if (share !== true) throw invalid(`${where}.share can only be true.`, FORMS);
  if (encode !== undefined || decode !== undefined) {
    throw invalid(`${where} is both shared and encoded.`, FORMS);
  }
  return { type, share } as Registration;
}

export function isEncoded(option: Registration): option is EncodedClass {
  return (option as Partial<SharedClass>).share !== true;
}

function invalid(problem: string, fix: string): CachingError {
  return new CachingError('INVALID_OPTION', `${problem} ${fix}`);
}
