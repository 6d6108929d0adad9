/*
 * Copying and comparing a call's arguments. They belong to its caller, who may change them or pass
 * them again while the call waits.
 */
import { types } from 'node:util';
import { ancestryOf } from '../values/ancestry.js';

/**
 * How many objects of an argument are looked at. Anything larger is a client or a request rather than
 * data.
 */
const MAX_OBJECTS = 200;
const MAX_KEY_OBJECTS = 100_000;

export const isObject = (value: unknown): value is object =>
  typeof value === 'object' && value !== null;

/** Whether an object's own properties are all that it holds. */
function isData(value: object): value is Record<string, unknown> {
  if (types.isProxy(value)) return false;
  const ancestry = ancestryOf(Reflect.getPrototypeOf(value));
  return ancestry.hidden === undefined && (ancestry.base === 'object' || ancestry.base === 'array');
}

/**
 * Copies the arguments as they are now. What is not data stays the same object. With `areKeys`, larger
 * ones are copied too.
 */
export function copyArguments(args: readonly unknown[], areKeys = false): unknown[] {
  return args.map((argument) => {
    let budget = areKeys ? MAX_KEY_OBJECTS : MAX_OBJECTS;
    const copy = (value: unknown): unknown => {
      if (!isObject(value) || budget-- <= 0) return value;
      const prototype = Reflect.getPrototypeOf(value);
      if (Array.isArray(value)) return value.map(copy);
      if (prototype === Date.prototype) return new Date(value as Date);
      if (prototype === Set.prototype) return new Set(value as Set<unknown>);
      if (prototype === Map.prototype) return new Map(value as Map<unknown, unknown>);
      if (prototype === URL.prototype) return new URL((value as URL).href);
      if (prototype === URLSearchParams.prototype)
        return new URLSearchParams(value as URLSearchParams);
      if (!isData(value)) return value;
      const fields = { ...value };
      for (const name of Object.keys(fields)) fields[name] = copy(fields[name]);
      return prototype === Object.prototype ? fields : Object.setPrototypeOf(fields, prototype);
    };
    try {
      return copy(argument);
    } catch {
      // A getter has thrown.
      return argument;
    }
  });
}

/** Whether a value that an argument had when it was copied has been replaced, as opposed to added to. */
export function isOverwritten(argument: unknown, copy: unknown): boolean {
  if (Object.is(argument, copy)) return false;
  if (!isObject(argument) || !isObject(copy)) return true;
  if (types.isDate(copy)) return Number(argument) !== Number(copy);
  if (!isData(argument) || !isData(copy)) return false;
  return Object.keys(copy).some((name) => isOverwritten(argument[name], copy[name]));
}

/**
 * Arguments that give the `wanted` keys again, or `undefined` if there are none. Only an argument
 * whose change shows in the keys is replaced by its copy: the method may be meant to write to another.
 */
export function restoreArguments(
  args: readonly unknown[],
  copies: readonly unknown[] | undefined,
  wanted: string,
  keysOf: (args: readonly unknown[]) => string | undefined,
): readonly unknown[] | undefined {
  if (keysOf(args) === wanted) return args;
  if (copies === undefined || keysOf(copies) !== wanted) return undefined;
  return args.reduce<unknown[]>(
    (restored, argument, index) => {
      const withOwn = restored.with(index, argument);
      return isObject(argument) && keysOf(withOwn) === wanted ? withOwn : restored;
    },
    [...copies],
  );
}

/** Whether the error of a load may come of something that its leader passed, and a waiter did not. */
export function isLeadersOwn(error: unknown, leader: unknown, waiter: unknown): boolean {
  const { name, code } = Object(error) as { name?: unknown; code?: unknown };
  if (name === 'AbortError' || code === 'ERR_CANCELED') return true;
  let budget = MAX_OBJECTS;
  const differs = (a: unknown, b: unknown): boolean => {
    if (Object.is(a, b)) return false;
    // A signal that has not fired has caused nothing.
    if (a instanceof AbortSignal) return a.aborted;
    if (b instanceof AbortSignal) return a !== undefined;
    if (!isObject(a) || !isObject(b) || budget-- <= 0) return true;
    if (types.isDate(a) && types.isDate(b)) return a.getTime() !== b.getTime();
    if (!isData(a) || !isData(b)) return true;
    return Object.keys({ ...a, ...b }).some((key) => differs(a[key], b[key]));
  };
  try {
    return differs(leader, waiter);
  } catch {
    return true;
  }
}
