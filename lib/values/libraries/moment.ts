import { fieldsOf, instanceWith, type LibraryClass } from './library-class.js';

interface Localized {
  locale(name?: string): unknown;
}

const SHARED_METHODS = ['locale', 'localeData', 'lang', 'toISOString'];

/** A Moment or a Moment duration is plain data but for its locale, which goes by its name. */
export function momentClassOf(prototype: object): LibraryClass | undefined {
  const has = (method: string): boolean => Object.hasOwn(prototype, method);
  if (!SHARED_METHODS.every(has) || !(has('isUtcOffset') || has('humanize'))) return undefined;

  return {
    type: prototype.constructor as LibraryClass['type'],
    identity: ['moment', 1],
    encode: (value: Localized) => Object.assign(fieldsOf(value), { _locale: value.locale() }),
    decode: (fields: { _locale: string }) => {
      const value = instanceWith(prototype, fields) as Localized;
      value.locale(fields._locale);
      // Moment falls back to another locale without a word.
      if (value.locale() !== fields._locale) throw new Error('The locale is not loaded.');
      return value;
    },
  };
}
