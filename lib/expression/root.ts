import type { Scope } from './scope.js';

/** What `#root` tells of the operation, which is the same for every call. */
export interface RootNames {
  readonly targetClass: string;
  readonly declaringClass: string;
  readonly method: string;
  readonly caches: readonly string[];
}

export interface RootProperty {
  readonly read: (scope: Scope) => unknown;
  /** Its own properties, where they are known at boot. */
  readonly members?: readonly string[];
}

/** Stands for a Java class, method or cache. It is plain data, so it can be part of a key. */
function described(text: string, members: object): object {
  return Object.freeze(Object.defineProperty(members, 'toString', { value: () => text }));
}

function classCalled(name: string): object {
  return described(name, { name, simpleName: name });
}

function constant(value: object): RootProperty {
  return { read: () => value, members: Array.isArray(value) ? undefined : Object.keys(value) };
}

/** The properties of `#root`. */
export function rootOf(names: RootNames): ReadonlyMap<string, RootProperty> {
  const method = described(`${names.declaringClass}.${names.method}`, {
    name: names.method,
    declaringClass: classCalled(names.declaringClass),
  });
  return new Map<string, RootProperty>([
    ['methodName', { read: (scope) => scope.methodName }],
    ['args', { read: (scope) => scope.args }],
    ['target', { read: (scope) => scope.target ?? null }],
    ['targetClass', constant(classCalled(names.targetClass))],
    ['method', constant(method)],
    ['caches', constant(Object.freeze(names.caches.map((name) => described(name, { name }))))],
  ]);
}

/** `#root` on its own. Stored keys are made of these three, so it gains no others. */
export function readRoot({ methodName, args, target }: Scope): unknown {
  return { methodName, args, target };
}
