import { sourceOf } from '../ancestry.js';

/**
 * Whether an own accessor is a lazy relation. TypeORM puts the same one on the prototype, where it is
 * tied to no transaction, and both keep what they load in ordinary fields. So a copy does without it.
 */
export function isLazyRelation(owner: object, key: string | symbol): boolean {
  const prototype = Reflect.getPrototypeOf(owner);
  return prototype !== null && hasLazyGetter(owner, key) && hasLazyGetter(prototype, key);
}

/** An entity of an `EntitySchema` may have no class, and then has such a getter only as its own. */
export function hasLazyGetter(owner: object, key: string | symbol): boolean {
  const own = Reflect.getOwnPropertyDescriptor(owner, key);
  return own?.get !== undefined && !own.enumerable && sourceOf(own.get).includes('.isManyToOne');
}
