/* eslint-disable @typescript-eslint/no-explicit-any -- one list holds entries for unrelated classes */

/** A class, also an abstract one or one with a private constructor. */
export type ClassOf<T> =
  (abstract new (...args: never[]) => T) | (NewableFunction & { prototype: T });

export interface EncodedClass<T = any> {
  /** The class. Its subclasses are covered too, unless they have an entry of their own. */
  type: ClassOf<T>;
  /** Turns an instance into data that can be copied, such as text or a plain object. */
  encode(value: T): unknown;
  /** Makes an instance from a fresh copy of what `encode` returned. Runs on every hit. */
  decode(data: any): T;
}

export interface SharedClass<T = any> {
  /** The class. Its subclasses are covered too, unless they have an entry of their own. */
  type: ClassOf<T>;
  /** Every caller gets the same instance, with no warning. For classes that never change. */
  share: true;
}

/** How to cache a class whose state cannot be read from outside, such as one with private fields. */
export type ClassOption<T = any> = EncodedClass<T> | SharedClass<T>;
