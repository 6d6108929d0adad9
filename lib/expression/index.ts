import { Compiler } from './compiler.js';
import { parse } from './parser.js';
import type { Scope } from './scope.js';
import type { Signature } from './variables.js';

export type { Scope } from './scope.js';
export type { Signature } from './variables.js';
export { readParameters } from './parameters.js';

/**
 * Compiles SpEL to a closure, which never returns `undefined`. Throws `INVALID_EXPRESSION` now or
 * `EXPRESSION_FAILED` later; whatever a getter or method of the user throws passes unchanged.
 */
export function compileExpression(source: string, signature: Signature): (scope: Scope) => unknown {
  return new Compiler(source, signature).compile(parse(source), false);
}
