import { ownConstructor, sourceOf } from '../values/ancestry.js';
import { digest } from './hash.js';

const known = new WeakMap<object, string>();

/**
 * Tells apart classes of one name whose code differs, alike in every process. It is empty for a
 * class with no methods or accessors, whose instances are no more than their fields.
 */
export function behaviourOf(prototype: object | null): string {
  // The source of bson's classes changes with its version, and their meaning does not.
  if (prototype === null || '_bsontype' in prototype) return '';
  let behaviour = known.get(prototype);
  if (behaviour === undefined) {
    const type = ownConstructor(prototype);
    const source = type && Reflect.ownKeys(prototype).length > 1 ? sourceOf(type) : '';
    const inherited = behaviourOf(Reflect.getPrototypeOf(prototype));
    behaviour = /^class\b/.test(source) ? digest(inherited + source).slice(0, 11) : inherited;
    known.set(prototype, behaviour);
  }
  return behaviour;
}
