import type { CanActivate, ModuleMetadata, Type } from '@nestjs/common';
import { flag, invalidOption, listOf, type Reader, readOptions } from '../../options/readers.js';
import { CachingError } from '../../util/errors.js';

type Guard = CanActivate | Type<CanActivate>;
type Import = NonNullable<ModuleMetadata['imports']>[number];

export interface CachingAdminOptions {
  /** Where the routes are. The dashboard is at `<path>-dashboard`. Default: `'caches'`. */
  path?: string;
  /** Classes or instances, which every request must pass. Required, unless `allowUnauthenticated`. */
  guards?: readonly Guard[];
  /** The modules that export what the guard classes inject. Default: none. */
  imports?: readonly Import[];
  /** Boots without `guards`, so that anyone who can reach the routes can empty the caches. */
  allowUnauthenticated?: boolean;
}

export interface AdminSettings {
  readonly path: string;
  readonly guards: Guard[];
  readonly imports: Import[];
}

const WHERE = 'CachingAdminModule.register';

/** Only what every router takes literally, and no client rewrites. */
const SEGMENT = /^(?!\.+$)[\w.~-]+$/;

const routePath: Reader<string> = (input, path) => {
  const trimmed = typeof input === 'string' ? input.replace(/^\/|\/$/g, '') : '';
  if (trimmed.split('/').every((segment) => SEGMENT.test(segment))) return trimmed;
  throw invalidOption(path, 'a fixed path, such as "caches" or "ops/caches"', input);
};

/** Nest silently skips a class that has no name or no `canActivate`, which would leave the routes open. */
const guard: Reader<Guard> = (input, path) => {
  const members: unknown = typeof input === 'function' ? input.name && input.prototype : input;
  if (typeof (Object(members) as Partial<CanActivate>).canActivate === 'function') {
    return input as Guard;
  }
  throw invalidOption(path, 'an object or a named class with a canActivate() method', input);
};

const READERS = {
  path: routePath,
  guards: listOf(guard),
  imports: listOf((input) => input as Import),
  allowUnauthenticated: flag,
};

export function readAdminOptions(input: unknown): AdminSettings {
  const given = readOptions(READERS, input, WHERE);
  const { path = 'caches', guards = [], imports = [] } = given;
  if (guards.length === 0 && !given.allowUnauthenticated) {
    throw new CachingError(
      'INVALID_OPTION',
      `${WHERE}() needs "guards", because its routes can empty every cache. ` +
        'To go without, pass allowUnauthenticated: true.',
    );
  }
  return { path, guards, imports };
}
