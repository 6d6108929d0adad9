import { tokenizer } from 'acorn';
import { classNameOf, ownConstructor, sourceOf } from '../../values/ancestry.js';
import { type CachedMethod, cachedMethodsOf } from '../decorators/cached-method.js';

/** The prototypes that override a method, from `prototype` up. Such a method runs only through `super`. */
export function overridersOf(prototype: object | null, method: CachedMethod): object[] {
  if (prototype === null || prototype === method.prototype) return [];
  const above = overridersOf(Reflect.getPrototypeOf(prototype), method);
  return Object.hasOwn(prototype, method.name) ? [prototype, ...above] : above;
}

/** The warning for an override that leaves a method's decorators with nothing to do. */
export function lostDecorators(prototype: object, method: CachedMethod): string | undefined {
  const { name } = method;
  if (typeof name !== 'string') return undefined;
  const overriders = overridersOf(prototype, method);
  const redecorated = cachedMethodsOf(prototype).some(
    (other) => other.name === name && overriders.includes(other.prototype),
  );
  const culprit = redecorated ? undefined : overriders.find((link) => !mayCallSuper(link, name));
  if (culprit === undefined) return undefined;
  const decorators = new Set(method.operations.map(({ decorator }) => `@${decorator}`));
  return (
    `${classNameOf(culprit)}.${name} overrides ${classNameOf(method.prototype)}.${name} and does not call ` +
    `super.${name}(), so ${[...decorators].join(' and ')} will not run. An override inherits no decorators: ` +
    'repeat them on it, or call super.'
  );
}

/** Reads the whole class, since the method may be another decorator's wrapper, or leave the call to a helper. */
function mayCallSuper(prototype: object, name: string): boolean {
  const type = ownConstructor(prototype);
  const source = type === undefined ? '' : sourceOf(type);
  if (!/^class\b/.test(source)) return true;
  let text: string;
  try {
    const tokens = tokenizer(source, { ecmaVersion: 'latest' });
    text = Array.from(tokens, ({ start, end }) => source.slice(start, end)).join(' ');
  } catch {
    return true;
  }
  // A method that the source does not show was put there from outside, as a mixin or a test's spy is.
  if (![` ${name} (`, `"${name}"`, `'${name}'`].some((form) => text.includes(form))) return true;
  // The last two forms are what compilers make of `super` in an async method.
  const calls = [`super . ${name} `, 'super [', `prototype . ${name} `];
  return [...calls, `this , "${name}" )`, `) , "${name}" , `].some((call) => text.includes(call));
}
