import type { EncodedClass } from '../class-option.js';

/** An entry of `classes` that nobody has to write, for one class of Node or of a common library. */
export interface LibraryClass extends EncodedClass {
  /**
   * Stands for `encode` in the stored id of the class, so it must change whenever the data does. It
   * also tells apart classes that have one source, such as the models of two tables or tenants.
   */
  readonly identity: readonly unknown[];
}

/** Thrown by an `encode` whose `decode` would not give the object back. The message completes "it …". */
export class Inexact extends Error {}

/** A plain object with the same own properties. No getter runs. */
export function fieldsOf(source: object): Record<string, unknown> {
  return Object.defineProperties({}, Object.getOwnPropertyDescriptors(source));
}

/** An instance with these own properties. No constructor or setter runs. */
export function instanceWith(prototype: object, fields: object): object {
  return Object.create(prototype, Object.getOwnPropertyDescriptors(fields)) as object;
}
