import { isObservable, lastValueFrom, take, toArray } from 'rxjs';
import type { CallScope } from './call-scope.js';
import { MAX_VALUES } from './observable/recording.js';

/** Runs a method for `verify`, with no cache, and gives its result as an entry would hold it. */
export async function rerun({ plan, context }: CallScope): Promise<unknown> {
  const result = await plan.body.apply(context.target, [...context.args]);
  if (!isObservable(result)) return result;
  const values = await lastValueFrom(result.pipe(take(MAX_VALUES + 1), toArray()));
  return values.length === 1 ? values[0] : values;
}
