import type { Method } from '../../invocation/plan.js';
import { didYouMean } from '../../options/nearest.js';
import { CachingError, quote } from '../../util/errors.js';
import { cachedMethodsOf } from '../decorators/cached-method.js';

const RETURN_TYPE = 'design:returntype';

/** A prototype that has these methods of `example`, decorated. `label` names the provider in errors. */
export function prototypeFor(
  example: object,
  methods: ReadonlyMap<string, readonly MethodDecorator[]>,
  label: string,
): object {
  // The decorators mark their class for injection, so they are shown another one.
  const standIn = { constructor: class {} } as object;
  const recorded = (): number =>
    cachedMethodsOf(standIn).flatMap(({ operations }) => operations).length;
  for (const [name, decorators] of methods) {
    const descriptor = { value: methodOf(example, name, label), configurable: true };
    if (Reflect.hasMetadata(RETURN_TYPE, example, name)) {
      const returnType: unknown = Reflect.getMetadata(RETURN_TYPE, example, name);
      Reflect.defineMetadata(RETURN_TYPE, returnType, standIn, name);
    }
    for (const decorator of decorators.toReversed()) {
      const before = recorded();
      decorator(standIn, name, descriptor);
      if (recorded() > before) continue;
      throw new CachingError(
        'INVALID_OPTION',
        `advice for ${label}.${name} must be caching decorators, called: Cacheable(), not Cacheable.`,
      );
    }
  }
  return standIn;
}

export function methodOf(instance: object, name: string, label: string): Method {
  const method: unknown = Reflect.get(instance, name);
  if (typeof method === 'function') return method as Method;
  const members = [instance, Reflect.getPrototypeOf(instance) ?? {}].flatMap((part) =>
    Object.getOwnPropertyNames(part),
  );
  throw new CachingError(
    'INVALID_OPTION',
    `advice names the method ${quote(name)}, which ${quote(label)} does not have.${didYouMean(name, members)}`,
  );
}
