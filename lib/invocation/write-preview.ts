/* Whatever can fail before the method runs does fail before it, so that no write is left without its eviction. */
import { copyArguments, isObject } from '../cache/arguments.js';
import type { Scope } from '../expression/index.js';
import { CachingError } from '../util/errors.js';
import { isOneShot } from '../values/index.js';
import { CallScope } from './call-scope.js';
import { NO_RESULT_YET } from './context.js';
import type { EvictStep, StoreStep } from './plan.js';
import { type WritePreview, WriteCollector } from './write-collector.js';

export function previewWrite(scope: CallScope, step: StoreStep | EvictStep): WritePreview {
  const before = scope.beforeResult();
  let applies: boolean | undefined;
  try {
    applies = before.applies(step);
  } catch (error) {
    if (isFinal(error, before, (spy) => spy.applies(step))) throw error;
  }
  const isPut = !('allEntries' in step);
  // Reading the keys out of an iterator would leave none for the method.
  if (applies === false || (!isPut && step.keys && scope.context.args.some(isOneShot)))
    return { step, applies, removal: undefined };

  const removal = new WriteCollector(before).previewWrite(step);
  const [error] = removal.errors;
  const isSure = applies && !(isPut && step.unless);
  if (removal.errors.length > 0 && (isSure || step.defaultKey)) {
    const again = (spy: CallScope): unknown => new WriteCollector(spy).previewWrite(step);
    if (removal.hasUnusableKey || isFinal(error, before, again)) throw error;
  }
  const { args } = scope.context;
  if (!isPut && error === NO_RESULT_YET && args.some(isObject))
    return { step, applies, removal, args: copyArguments(args) };
  if (!isPut) return { step, applies, removal };
  const names = scope.namesBeforeResult(step);
  if (step.tags === undefined) return { step, applies, removal, names };
  const tags = new Map(
    step.caches.map((cache) => [cache.name, scope.tagsBeforeResult(step, cache)]),
  );
  return { step, applies, removal, tags, names };
}

/**
 * Whether an expression will fail after the method too. A method may give an object the id that it
 * lacks, or set what a function finds elsewhere, but it cannot mend an argument that is no object.
 */
function isFinal(error: unknown, scope: CallScope, evaluate: (spy: CallScope) => unknown): boolean {
  if (error === NO_RESULT_YET) return false;
  const read: unknown[] = [];
  const noting = <T extends object>(target: T, matters: RegExp): T =>
    new Proxy(target, {
      get(_, name) {
        const value = name === 'args' ? args : (Reflect.get(target, name) as unknown);
        if (matters.test(String(name))) read.push(value);
        return value;
      },
    });
  const args: Scope['args'] = noting(scope.context.args, /^\d+$/);
  try {
    evaluate(
      new CallScope(scope.plan, noting(scope.context, /^(target|request)$/), scope.partitions),
    );
  } catch {
    // The error is known already. Only what the expression has read counts.
  }
  if (read.some(isObject)) return false;
  const isSpel = error instanceof CachingError && error.code === 'EXPRESSION_FAILED';
  return isSpel || read.includes(undefined) || read.includes(null);
}
