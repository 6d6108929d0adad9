import { isObservable, lastValueFrom, take, toArray } from 'rxjs';
import type { Rerun } from '../cache/verifier.js';
import type { CallScope } from './call-scope.js';
import { MAX_VALUES } from './observable/recording.js';
import type { Method } from './plan.js';

/** Runs a method for `verify`, with no cache, and gives its result as an entry would hold it. */
export function rerun(
  scope: CallScope,
  keepsKey: () => boolean,
  valueOf: (body: Method) => unknown = (body) =>
    body.apply(scope.context.target, [...scope.context.args]),
): Rerun {
  return async () => {
    if (!keepsKey()) return undefined;
    let value = await valueOf(scope.plan.body);
    if (isObservable(value)) {
      const values = await lastValueFrom(value.pipe(take(MAX_VALUES + 1), toArray()));
      value = values.length === 1 ? values[0] : values;
    }
    return keepsKey() ? { value } : undefined;
  };
}
