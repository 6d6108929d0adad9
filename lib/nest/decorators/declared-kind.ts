import { types } from 'node:util';
import type { ResultKind } from '../../invocation/plan.js';

/** What a method returns, if `async` or the compiler's metadata tells. */
export function declaredKindOf(
  prototype: object,
  name: string | symbol,
  method: unknown,
): ResultKind | undefined {
  if (types.isAsyncFunction(method) && !types.isGeneratorFunction(method)) return 'promise';
  const type: unknown = Reflect.getOwnMetadata('design:returntype', prototype, name);
  if (typeof type !== 'function') return undefined;
  // Interfaces, unions and type-only imports all compile to one of these two.
  if (type.name === 'Object' || type.name === 'Function') return undefined;
  const members = Object(type.prototype) as object;
  if ('then' in members) return 'promise';
  return 'subscribe' in members && 'pipe' in members ? 'observable' : 'value';
}
