import type { Scope } from '../expression/index.js';
import { CachingError } from '../util/errors.js';
import type { Plan } from './plan.js';

/** What a user's `key`, `condition` or other function is given. */
class Context implements Scope {
  constructor(
    readonly args: readonly unknown[],
    readonly result: unknown,
    readonly target: unknown,
    readonly methodName: string,
    readonly request: unknown,
  ) {}

  /** `` (id) => `user:${id}` `` compiles, and would give every call the key "user:[object Object]". */
  toString(): never {
    throw new CachingError(
      'INVALID_KEY',
      'a function made text of its whole context. Take the arguments from it, as in ({ args: [id] }) => `user:${id}`.',
    );
  }
}

/** What an expression throws if it reaches for the result before the method has run. */
export const NO_RESULT_YET = new Error('The method has not run yet.');

/** A context whose `result` throws `NO_RESULT_YET`. */
class EarlyContext implements Scope {
  constructor(
    readonly args: readonly unknown[],
    readonly target: unknown,
    readonly methodName: string,
    readonly request: unknown,
  ) {}

  get result(): never {
    throw NO_RESULT_YET;
  }

  toString(): never {
    return Context.prototype.toString();
  }
}

export function scopeBeforeResult({ args, target, methodName, request }: Scope): Scope {
  return new EarlyContext(args, target, methodName, request);
}

export function scopeOf(
  { methodName }: Plan,
  target: unknown,
  args: unknown[],
  request: unknown,
): Scope {
  return new Context(args, undefined, target, methodName, request);
}

export function scopeWith(
  scope: Scope,
  { args = scope.args, result }: Partial<Pick<Scope, 'args' | 'result'>>,
): Scope {
  return new Context(args, result, scope.target, scope.methodName, scope.request);
}
