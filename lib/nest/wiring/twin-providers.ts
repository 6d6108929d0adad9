import { isDeepStrictEqual } from 'node:util';
import { ModuleRef } from '@nestjs/core';
import type { Plan } from '../../invocation/plan.js';
import { ancestryOf, classNameOf } from '../../values/ancestry.js';
import { HOST } from '../decorators/binding.js';
import { ignoresInstance } from '../planning/given-keys.js';
import { classOf, dependenciesOf, isCached, type Wrapper } from './container.js';

/** Warnings for providers of one class that may give different answers, yet share their entries. */
export function twinWarnings(
  providers: readonly Wrapper[],
  plansOf: (prototype: object) => Plan[],
): string[] {
  return [...byClass(providers)].flatMap(([prototype, [first, ...others]]) => {
    const twins = others.filter((other) => !isRepeat(first, other));
    const plans = twins.length === 0 ? [] : plansOf(prototype).filter(ignoresInstance);
    if (plans.length === 0) return [];
    const methods = new Set(plans.map(({ label }) => label));
    return (
      `${[first, ...twins].map(describe).join(' and ')} are instances of ${classNameOf(prototype)}, so they will answer ` +
      `for each other in ${[...methods].join(', ')}. Put what tells them apart in the "key", as in ` +
      '({ target, args }) => [target.region, ...args]. If one instance will do, use "useExisting".'
    );
  });
}

/** One provider for each instance: an alias, or a factory that passes an instance on, adds none. */
function byClass(providers: readonly Wrapper[]): Map<object, Wrapper[]> {
  const groups = new Map<object, Wrapper[]>();
  const seen = new Set<unknown>();
  const makers = providers.filter(({ isAlias }) => !isAlias);
  const built = makers.filter((wrapper) => classOf(wrapper) !== undefined);
  for (const wrapper of new Set([...built, ...makers])) {
    const instance: unknown = wrapper.instance;
    const prototype =
      (classOf(wrapper)?.prototype as object | undefined) ??
      (isCached(instance) && !seen.has(instance) ? Reflect.getPrototypeOf(instance) : null);
    seen.add(instance);
    if (prototype !== null && HOST in prototype)
      groups.set(prototype, [...(groups.get(prototype) ?? []), wrapper]);
  }
  return groups;
}

/** Whether two providers are one that is listed twice. A global guard and its kin get a token from Nest. */
function isRepeat(a: Wrapper, b: Wrapper): boolean {
  const sameRole = a.token === b.token || [a, b].some(({ subtype }) => subtype !== undefined);
  return sameRole && areAlike(a, b, new Set());
}

function areAlike(a: Wrapper, b: Wrapper | undefined, visited: Set<Wrapper>): boolean {
  if (b === undefined) return false;
  if (a === b || a.token === ModuleRef || visited.has(a)) return true;
  visited.add(a);
  const type = classOf(a);
  if (type === undefined || classOf(b) === undefined) return haveOneState(a.instance, b.instance);
  const [ours, theirs] = [dependenciesOf(a), dependenciesOf(b)];
  return (
    type.prototype === classOf(b)?.prototype &&
    ours.length === theirs.length &&
    ours.every((dependency, index) => areAlike(dependency, theirs[index], visited))
  );
}

function haveOneState(a: unknown, b: unknown): boolean {
  if (a === b || typeof a !== 'object' || a === null) return a === b;
  try {
    return ancestryOf(Reflect.getPrototypeOf(a)).hidden === undefined && isDeepStrictEqual(a, b);
  } catch {
    // A getter or a proxy may refuse to be read at boot.
    return false;
  }
}

function describe({ token, host }: Wrapper): string {
  const name = typeof token === 'function' ? token.name : String(token);
  return `"${name}" in ${host?.name ?? 'the app'}`;
}
