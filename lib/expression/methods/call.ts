import { types } from 'node:util';
import type { Fail } from '../failure.js';
import { readProperty } from '../navigation.js';
import { checkName, checkValue, isBuiltIn, onlyReads } from '../sandbox.js';
import { isCollection, isDictionary, isNumeric, kindOf, type Members } from '../values.js';
import { COLLECTION_METHODS, DICTIONARY_METHODS } from './collections.js';
import { BOOLEAN_METHODS, DATE_METHODS, NUMBER_METHODS, OBJECT_METHODS } from './scalars.js';
import { STRING_METHODS } from './strings.js';
import type { Methods } from './table.js';

type MethodCall = (receiver: unknown, args: unknown[]) => unknown;

/** Tries the user's method, then Java's, then a harmless one of JavaScript's, then a property. */
export function compileCall(name: string, arity: number, invalid: Fail, fail: Fail): MethodCall {
  const signature = `${name}/${arity}` as const;
  const property = arity === 0 ? propertyOf(name) : undefined;
  checkName(property ?? name, invalid);

  return (receiver, args) => {
    const member = (receiver as Members)[name];
    const callable = typeof member === 'function';
    if (callable && !isBuiltIn(receiver, name, member)) {
      return checkValue(Reflect.apply(member, receiver, args), fail);
    }

    const hasProperty = property !== undefined && property in Object(receiver);
    if (hasProperty && !callable) return readProperty(receiver, property, fail);

    const java = methodsOf(receiver)[signature] ?? OBJECT_METHODS[signature];
    if (java) return java(receiver as never, args, fail) ?? null;

    if (callable) {
      if (!onlyReads(member)) fail(`may not call the built-in ${name}() with these arguments`);
      try {
        return (Reflect.apply(member, receiver, args) as unknown) ?? null;
      } catch {
        // The engine's message may quote an argument.
        return fail(`calls ${name}() with a value that it rejects`);
      }
    }

    // In TypeScript, `isActive` is as likely to be the field itself.
    if (property !== undefined) return member ?? readProperty(receiver, property, fail);
    return fail(
      `calls ${name}() on ${kindOf(receiver)}, which has no such method for these arguments`,
    );
  };
}

/** The property behind a getter: `getId` has `id`, and `getURL` has `URL`. */
export function propertyOf(getter: string): string | undefined {
  const name = /^(?:get|is)(\p{Lu}.*)$/u.exec(getter)?.[1];
  if (name === undefined || /^\p{Lu}{2}/u.test(name)) return name;
  return name[0].toLowerCase() + name.slice(1);
}

function methodsOf(receiver: unknown): Methods<never> {
  if (typeof receiver === 'string') return STRING_METHODS;
  if (typeof receiver === 'boolean') return BOOLEAN_METHODS;
  if (isNumeric(receiver)) return NUMBER_METHODS;
  if (isCollection(receiver)) return COLLECTION_METHODS;
  if (isDictionary(receiver)) return DICTIONARY_METHODS;
  return types.isDate(receiver) ? DATE_METHODS : OBJECT_METHODS;
}
