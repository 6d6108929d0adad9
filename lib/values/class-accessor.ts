/*
 * Some code, such as an `afterLoad` hook, repeats a class's getter on each instance, to make it show in
 * JSON. The own getter is often bound to that instance, so a copy gets the class's getter in its place.
 */
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../util/errors.js';

/** Takes the place of such a property's value, in a snapshot and in stored bytes. */
export const CLASS_ACCESSOR = Symbol('class accessor');

/* eslint-disable @typescript-eslint/unbound-method -- accessors are compared and moved, or called on an instance */

function inheritedAccessor(
  prototype: object | null,
  key: PropertyKey,
): PropertyDescriptor | undefined {
  if (prototype === null) return undefined;
  const descriptor = Reflect.getOwnPropertyDescriptor(prototype, key);
  if (descriptor === undefined) return inheritedAccessor(Reflect.getPrototypeOf(prototype), key);
  return descriptor.get ? descriptor : undefined;
}

/** Whether an own accessor is its class's: the same functions, or a getter that gives the same answer. */
export function isClassAccessor(owner: object, key: PropertyKey, own: PropertyDescriptor): boolean {
  const inherited = inheritedAccessor(Reflect.getPrototypeOf(owner), key);
  if (inherited === undefined || own.get === undefined) return false;
  if (own.set !== undefined && own.set !== inherited.set) return false;
  return (
    own.get === inherited.get || isDeepStrictEqual(answerOf(own, owner), answerOf(inherited, owner))
  );
}

/** A getter may throw, as for a relation that was not loaded. */
function answerOf({ get }: PropertyDescriptor, owner: object): unknown {
  try {
    return { value: get?.call(owner) as unknown };
  } catch (error) {
    return { error: messageOf(error) };
  }
}

/** The descriptor that gives a copy its class's accessor as an own property. */
export function classAccessorOf(
  prototype: object | null,
  key: PropertyKey,
  hasSetter: boolean,
): PropertyDescriptor {
  const inherited = inheritedAccessor(prototype, key);
  if (inherited === undefined) throw new TypeError('The class has no such getter.');
  return { get: inherited.get, set: hasSetter ? inherited.set : undefined };
}
