/*
 * `{ a: 1, b: 1 }` looks like a filter, so only the name of its parameter or property shows that it
 * is a sort order. A key such as '#query.sort' drops that name, so it is looked for in the call.
 */
import { types } from 'node:util';
import { isObject } from '../../cache/arguments.js';
import type { Scope } from '../../expression/index.js';
import type { Evaluate, Plan, StoreStep } from '../../invocation/plan.js';
import { SortedKey } from '../../keys/key.js';
import { isSortName, sortShapes } from '../../keys/sort-order.js';
import { type GivenKey, textOf } from './given-keys.js';

/** Ends the search where a getter makes a new object each time. */
const MOST_HOLDERS = 1000;

/** Makes the order count in each sort order that a key takes from the call. */
export function withNamedSorts(
  plan: Plan,
  keys: readonly GivenKey[],
  rest: string | undefined,
): Plan {
  const { parameters = [] } = plan;
  const nameAt = (at: number): string => (at < parameters.length ? parameters[at] : rest) ?? '';
  const hasSortParameter = [...parameters, rest].some((name) => name && isSortName(name));
  const words = keys.flatMap(({ key }) => (key && textOf(key).match(/[\w$]+/g)) ?? []);
  const path = words.some(isSortName) ? [...new Set(words)] : [];
  // A function may leave the reading to another, so its source does not rule a sort order out.
  const readsProperties = path.length > 0 || keys.some(({ key }) => typeof key === 'function');

  const shapesIn = (scope: Scope): string[] => {
    const shapes = scope.args.flatMap((arg, at) =>
      isObject(arg) ? sortShapes(nameAt(at), arg) : [],
    );
    return readsProperties ? [...shapes, ...propertyShapes(scope, path)] : shapes;
  };
  const mark = (step: StoreStep): StoreStep => {
    if (!hasSortParameter && (step.defaultKey || !readsProperties)) return step;
    const key: Evaluate = (scope) => {
      const value = step.key(scope);
      if (!isObject(value) || (path.length === 0 && !scope.args.some(isObject))) return value;
      const shapes = shapesIn(scope);
      return shapes.length > 0 ? new SortedKey(value, shapes) : value;
    };
    // The default key of one parameter is taken straight from the arguments, which this one cannot be.
    return { ...step, key, defaultKey: step.defaultKey && plan.arity !== 1 };
  };
  return { ...plan, lookups: plan.lookups.map(mark), puts: plan.puts.map(mark) };
}

/** An argument may lead to a whole app, so this goes deeper only by the words of the key's source. */
function propertyShapes(scope: Scope, path: readonly string[]): string[] {
  const shapes: string[] = [];
  const holders = new Set<unknown>([scope, ...scope.args]);
  for (const holder of holders) {
    if (!isObject(holder) || ArrayBuffer.isView(holder)) continue;
    if (Array.isArray(holder)) {
      if (path.length > 0) for (const item of holder) holders.add(item);
      continue;
    }
    for (const name of [...path, ...Object.keys(holder).filter(isSortName)]) {
      const value = read(holder, name);
      if (!isObject(value)) continue;
      shapes.push(...sortShapes(name, value));
      if (holders.size < MOST_HOLDERS) holders.add(value);
    }
  }
  return shapes;
}

function read(holder: object, name: string): unknown {
  try {
    return types.isMap(holder) ? holder.get(name) : Reflect.get(holder, name);
  } catch {
    // The key was evaluated without error, so it did not read this.
    return undefined;
  }
}
