// An expression reads data and calls the user's own methods. It never gets hold of a built-in
// function, and calls only those that are known to change nothing.
import type { Fail } from './failure.js';

const INTERNAL_NAMES = new Set([
  'constructor',
  'prototype',
  '__proto__',
  '__defineGetter__',
  '__defineSetter__',
  '__lookupGetter__',
  '__lookupSetter__',
]);

const READING_METHODS = new Set(
  `at has includes indexOf lastIndexOf slice hasOwnProperty toString toJSON valueOf
   charCodeAt localeCompare normalize trimEnd trimStart
   toExponential toFixed toPrecision toDateString toISOString toUTCString`.split(/\s+/),
);
const DATE_GETTER =
  /^get(UTC)?(Time|(Full)?Year|Month|Date|Day|Hours|Minutes|Seconds|Milliseconds)$/;

/** Node writes these classes in JavaScript, so their methods do not look built in. */
const WEB_CLASSES = new Set<unknown>(['URLSearchParams', 'Headers', 'FormData']);
const WEB_WRITERS = new Set(['append', 'delete', 'set', 'sort']);

type Origin = 'native' | 'class' | 'function';
const origins = new WeakMap<object, Origin>();

export function checkName(name: string, fail: Fail): void {
  if (INTERNAL_NAMES.has(name))
    fail('reaches for a constructor or prototype, which is not allowed');
}

/** Lets a property's value out, with null for `undefined`. A class is data; a method is not. */
export function checkValue(value: unknown, fail: Fail): unknown {
  if (typeof value === 'object') {
    if (value === globalThis || value === process)
      fail('reaches for a global, which is not allowed');
  } else if (typeof value === 'function' && originOf(value) !== 'class') {
    fail('reads a method as if it were a property', 'Add "()" to call it.');
  }
  return value ?? null;
}

export function isNative(method: object): boolean {
  return originOf(method) === 'native';
}

/** Whether the platform, rather than the user, provides this method of `receiver`. */
export function isBuiltIn(receiver: unknown, name: string, method: object): boolean {
  if (isNative(method) || ArrayBuffer.isView(receiver)) return true;
  const tag = (receiver as Record<symbol, unknown>)[Symbol.toStringTag];
  return WEB_WRITERS.has(name) && WEB_CLASSES.has(tag);
}

/** Goes by the function's own name, as an inline map can hold it under any other. */
export function onlyReads({ name }: { name: string }): boolean {
  return READING_METHODS.has(name) || DATE_GETTER.test(name);
}

function originOf(method: object): Origin {
  let origin = origins.get(method);
  if (!origin) {
    const source = Function.prototype.toString.call(method);
    // Bound and proxied functions hide their source too, but print no name.
    const native = /^function [^(]+\(\) \{\s*\[native code\]\s*\}$/.test(source);
    origin = native ? 'native' : /^class[\s{]/.test(source) ? 'class' : 'function';
    origins.set(method, origin);
  }
  return origin;
}
