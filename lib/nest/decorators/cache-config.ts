import 'reflect-metadata';
import { CachingError } from '../../util/errors.js';
import type { Given } from './cached-method.js';
import type { CacheConfigOptions, CacheNames } from './operation-options.js';

const CONFIG = Symbol.for('nestjs-caching:config');

/** Gives the caching decorators of a class, inherited ones included, their defaults. */
export function CacheConfig(
  namesOrOptions?: CacheNames | CacheConfigOptions,
  options?: CacheConfigOptions,
): ClassDecorator {
  return (type) => {
    if (typeof type !== 'function') {
      const owner = (type as object).constructor.name;
      throw new CachingError('INVALID_DECORATOR', `${owner}: @CacheConfig belongs on the class.`);
    }
    const given: Given = { first: namesOrOptions, second: options };
    const prototype = type.prototype as object;
    Reflect.defineMetadata(CONFIG, [...ownConfigs(prototype), given], prototype);
  };
}

function ownConfigs(prototype: object): Given[] {
  return (Reflect.getOwnMetadata(CONFIG, prototype) as Given[] | undefined) ?? [];
}

/**
 * The `@CacheConfig` options of a class, from its furthest ancestor down to itself.
 * @internal
 */
export function configsOf(prototype: object | null): Given[] {
  if (prototype === null) return [];
  return [...configsOf(Reflect.getPrototypeOf(prototype)), ...ownConfigs(prototype)];
}
