import { types } from 'node:util';
import type { CachedMethod } from '../../decorators/cached-method.js';
import { readParameters } from '../../expression/index.js';
import type { ResultKind } from '../plan.js';

/** What the source and the compiler's metadata say about a method. */
export interface MethodSignature {
  readonly parameters: readonly (string | undefined)[] | undefined;
  readonly rest: string | undefined;
  readonly arity: number | undefined;
  readonly declaredKind: ResultKind | undefined;
  readonly unannotated: boolean;
}

export function signatureOf({ prototype, name, original }: CachedMethod): MethodSignature {
  const read = readParameters(prototype, name, original);
  const returnType: unknown = Reflect.getOwnMetadata('design:returntype', prototype, name);
  const isAsync = types.isAsyncFunction(original) && !types.isGeneratorFunction(original);
  return {
    parameters: read?.names,
    rest: read?.rest,
    arity: read?.rest === undefined ? read?.names.length : undefined,
    declaredKind: isAsync ? 'promise' : kindOf(returnType),
    unannotated:
      returnType === undefined && Reflect.hasOwnMetadata('design:returntype', prototype, name),
  };
}

function kindOf(type: unknown): ResultKind | undefined {
  if (typeof type !== 'function') return undefined;
  // Interfaces, unions and type-only imports all compile to one of these two.
  if (type.name === 'Object' || type.name === 'Function') return undefined;
  const members = Object(type.prototype) as object;
  if ('then' in members) return 'promise';
  return 'subscribe' in members && 'pipe' in members ? 'observable' : 'value';
}
