import { sourceOf } from '../ancestry.js';

/**
 * Whether an own accessor is a lazy relation. TypeORM puts the same one on the prototype, where it is
 * tied to no transaction, and both keep what they load in ordinary fields. So a copy does without it.
 */
export function isLazyRelation(owner: object, key: string | symbol): boolean {
  const own = Reflect.getOwnPropertyDescriptor(owner, key);
  if (!own?.get || own.enumerable) return false;
  const source = sourceOf(own.get);
  if (!source.includes('.isManyToOne')) return false;

  const prototype = Reflect.getPrototypeOf(owner);
  const inherited = prototype && Reflect.getOwnPropertyDescriptor(prototype, key)?.get;
  return typeof inherited === 'function' && sourceOf(inherited) === source;
}
