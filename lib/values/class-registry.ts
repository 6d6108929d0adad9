import { CachingError, quote } from '../errors.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- one list holds entries for unrelated classes */

/** A class, also an abstract one or one with a private constructor. */
type ClassOf<T> = (abstract new (...args: never[]) => T) | (NewableFunction & { prototype: T });

interface EncodedClass<T = any> {
  /** The class. Its subclasses are covered too, unless they have an entry of their own. */
  type: ClassOf<T>;
  /** Turns an instance into data that can be copied, such as text or a plain object. */
  encode(value: T): unknown;
  /** Makes an instance from a fresh copy of what `encode` returned. Runs on every hit. */
  decode(data: any): T;
}

interface SharedClass<T = any> {
  /** The class. Its subclasses are covered too, unless they have an entry of their own. */
  type: ClassOf<T>;
  /** Every caller gets the same instance, with no warning. For classes that never change. */
  share: true;
}

/** How to cache a class whose state cannot be read from outside, such as one with private fields. */
export type ClassOption<T = any> = EncodedClass<T> | SharedClass<T>;

/* eslint-enable @typescript-eslint/no-explicit-any */

export type { EncodedClass };

const FIELDS = ['type', 'encode', 'decode', 'share'];
const FORMS = 'Write { type, encode, decode } or { type, share: true }.';

/** The `classes` option of one app. */
export class ClassRegistry {
  private readonly byPrototype = new Map<unknown, ClassOption>();

  constructor(options: unknown) {
    if (options === undefined) return;
    if (!Array.isArray(options)) throw invalid('classes must be a list of entries.', FORMS);

    for (const [index, entry] of (options as unknown[]).entries()) {
      const where = `classes[${index}]`;
      const option = checkEntry(entry, where);
      if (this.byPrototype.has(option.type.prototype)) {
        throw invalid(`${where} repeats the class ${option.type.name}.`, 'Keep one entry for it.');
      }
      this.byPrototype.set(option.type.prototype, option);
    }
  }

  /** The entries that have `encode` and `decode`. */
  encoded(): EncodedClass[] {
    return [...this.byPrototype.values()].filter(isEncoded);
  }

  /** The entry of the nearest class in a prototype chain. */
  find(prototype: object | null): ClassOption | undefined {
    if (this.byPrototype.size === 0) return undefined;
    for (let link = prototype; link !== null; link = Reflect.getPrototypeOf(link)) {
      const option = this.byPrototype.get(link);
      if (option) return option;
    }
    return undefined;
  }
}

function checkEntry(entry: unknown, where: string): ClassOption {
  if (typeof entry !== 'object' || entry === null) throw invalid(`${where} is no entry.`, FORMS);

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
    if (typeof encode === 'function' && typeof decode === 'function') return entry as ClassOption;
    const missing = typeof encode === 'function' ? 'decode' : 'encode';
    throw invalid(`${where}.${missing} must be a function.`, FORMS);
  }
  if (share !== true) throw invalid(`${where}.share can only be true.`, FORMS);
  if (encode !== undefined || decode !== undefined) {
    throw invalid(`${where} is both shared and encoded.`, FORMS);
  }
  return { type, share } as ClassOption;
}

export function isEncoded(option: ClassOption): option is EncodedClass {
  return (option as Partial<SharedClass>).share !== true;
}

function invalid(problem: string, fix: string): CachingError {
  return new CachingError('INVALID_OPTION', `${problem} ${fix}`);
}
