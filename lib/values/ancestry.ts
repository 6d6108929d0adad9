import { types } from 'node:util';
import { hasPrivateFields } from './private-fields.js';

/** The built-in types whose internal state can be read and made again. */
export type Base =
  'object' | 'array' | 'date' | 'regexp' | 'map' | 'set' | 'error' | 'array-buffer' | 'view';

/** What a prototype chain says of all its instances. `hidden` completes "it …". */
type Ancestry = { base: Base; hidden?: undefined } | { hidden: string };

// By name, because each realm has constructors of its own.
const BASES = new Map<string, Base>([
  ['Object', 'object'],
  ['Array', 'array'],
  ['Date', 'date'],
  ['RegExp', 'regexp'],
  ['Map', 'map'],
  ['Set', 'set'],
  ['ArrayBuffer', 'array-buffer'],
  ['DataView', 'view'],
]);
const TYPED_ARRAY = /^(?:Big)?(?:Int|Uint|Float)\d+(?:Clamped)?Array$/;
const NATIVE_SOURCE = /\{\s*\[native code\]\s*\}\s*$/;

export const PRIVATE_FIELDS = 'has private fields';

const ORDINARY: Ancestry = { base: 'object' };
const NATIVE: Ancestry = { hidden: 'has native state' };

const known = new WeakMap<object, Ancestry>([[Buffer.prototype as object, { base: 'view' }]]);

export function ancestryOf(prototype: object | null): Ancestry {
  if (prototype === null) return ORDINARY;
  let ancestry = known.get(prototype);
  if (!ancestry) known.set(prototype, (ancestry = examine(prototype)));
  return ancestry;
}

/** The name of the nearest named class in a prototype chain. */
export function classNameOf(prototype: object | null): string {
  for (let link = prototype; link !== null; link = Reflect.getPrototypeOf(link)) {
    const name: unknown = ownConstructor(link)?.name;
    if (typeof name === 'string' && name !== '') return name;
  }
  return 'Object';
}

/** Whether instances come from an object literal, in any realm, or have no prototype. */
export function isClassless(prototype: object | null): boolean {
  return classNameOf(prototype) === 'Object';
}

function examine(prototype: object): Ancestry {
  if (types.isProxy(prototype)) return { hidden: 'inherits from a Proxy' };

  const type = ownConstructor(prototype);
  if (type) {
    const source = sourceOf(type);
    if (NATIVE_SOURCE.test(source)) return builtIn(type.name);
    if (hasPrivateFields(source)) return { hidden: PRIVATE_FIELDS };
  }
  // A read-only tag marks the web platform's classes, which Node and polyfills write in JavaScript.
  const tag = Reflect.getOwnPropertyDescriptor(prototype, Symbol.toStringTag);
  if (tag?.writable === false) return NATIVE;

  const inherited = ancestryOf(Reflect.getPrototypeOf(prototype));
  // The fields of such a subclass could only be found by listing every element.
  return inherited.hidden === undefined && inherited.base === 'view' ? NATIVE : inherited;
}

function builtIn(name: string): Ancestry {
  if (TYPED_ARRAY.test(name)) return { base: 'view' };
  if (/^\w*Error$/.test(name)) return { base: 'error' };
  const base = BASES.get(name);
  return base ? { base } : NATIVE;
}

/** The name of the built-in class, of any realm, whose own prototype this is. */
export function builtInNameOf(prototype: object): string | undefined {
  if (prototype === Buffer.prototype) return 'Buffer';
  const type = ownConstructor(prototype);
  return type && NATIVE_SOURCE.test(sourceOf(type)) ? type.name : undefined;
}

export function sourceOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}

export function ownConstructor(prototype: object): { name: string } | undefined {
  const type: unknown = Reflect.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof type === 'function' ? type : undefined;
}
