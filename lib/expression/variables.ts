import { didYouMean } from '../options/nearest.js';
import { quote } from '../util/errors.js';
import type { Fail } from './failure.js';
import { type RootNames, rootOf } from './root.js';
import type { Scope } from './scope.js';

/** The variables that an expression may name. */
export interface Signature {
  /** From `readParameters`; `undefined` if they are unreadable. */
  parameters: readonly (string | undefined)[] | undefined;
  /** The name of a rest parameter, which is the list of the remaining arguments. */
  rest?: string;
  /** Whether `#result` is available. */
  result: boolean;
  /** Whether `#request` is available. */
  request: boolean;
  names: RootNames;
}

type VariableReader = (scope: Scope) => unknown;

export function compileVariable(name: string, signature: Signature, invalid: Fail): VariableReader {
  const { parameters, rest } = signature;
  if (name === 'result' && signature.result) return (scope) => scope.result ?? null;

  const declared = parameters?.indexOf(name) ?? -1;
  if (declared >= 0) return argument(declared);
  if (parameters && name === rest) return (scope) => scope.args.slice(parameters.length);

  if (name === 'result')
    return invalid('uses "#result", but the method has not run yet at that point');
  if (name === 'request') {
    if (signature.request) return (scope) => scope.request ?? null;
    return invalid(
      'uses "#request", but only an HTTP handler has one, and only with the "http" option on',
    );
  }

  if (!/^[pa](0|[1-9]\d*)$/.test(name))
    return invalid('names no parameter', advise(name, signature));
  const position = Number(name.slice(1));
  if (!parameters || rest !== undefined || position < parameters.length) return argument(position);
  const last = `The last one is "#${name[0]}${parameters.length - 1}".`;
  return invalid('names no parameter', parameters.length > 0 ? last : 'The method has none.');
}

function argument(position: number): VariableReader {
  return (scope) => scope.args[position] ?? null;
}

const BY_POSITION = 'use "#p0" for the first, "#p1" for the second.';

function advise(name: string, { parameters, rest, result, request, names }: Signature): string {
  if (!parameters || (parameters.length === 0 && rest === '')) {
    return `The names of the parameters cannot be read: ${BY_POSITION}`;
  }
  const declared = [...parameters, rest].filter((known): known is string => Boolean(known));
  const ofRoot = rootOf(names).has(name);
  if (!ofRoot && declared.length > 0 && declared.every(looksMinified)) {
    return `The parameters are (${declared.join(', ')}). If a minifier has renamed them, ${BY_POSITION}`;
  }
  const variables = [...declared, result && 'result', request && 'request'];
  const known = variables.flatMap((candidate) => (candidate ? [`#${candidate}`] : []));
  const nearest = didYouMean(`#${name}`, ofRoot ? [`#root.${name}`] : known);

  const unnamed = parameters.indexOf(undefined);
  if (unnamed < 0) return nearest || 'The method has none.';
  const example = quote(`#p${unnamed}.${name}`);
  return `${nearest} A destructured parameter has no name: use "#p${unnamed}", as in ${example}.`;
}

function looksMinified(name: string): boolean {
  return name.length <= 2 && name !== 'id';
}
