import { readParameters } from '../../expression/index.js';
import type { ResultKind } from '../../invocation/plan.js';
import type { CachedMethod } from '../decorators/cached-method.js';
import { declaredKindOf } from '../decorators/declared-kind.js';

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
  return {
    parameters: read?.names,
    rest: read?.rest,
    arity: read?.rest === undefined ? read?.names.length : undefined,
    declaredKind: declaredKindOf(prototype, name, original),
    unannotated:
      returnType === undefined && Reflect.hasOwnMetadata('design:returntype', prototype, name),
  };
}
