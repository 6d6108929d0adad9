import type { IfBusy } from '../cache/load.js';
import type { Scope } from '../expression/index.js';
import type { Plan } from './plan.js';

/** A call that loads whether or not there is an entry, and leaves that in place until it has. */
export interface Reload {
  /** An entry younger than this is good enough. */
  readonly youngerThan: number;
  readonly ifBusy: IfBusy;
}

/** Runs one method of one class. */
export interface Runner {
  readonly plan: Plan;
  invoke(target: unknown, args: unknown[]): unknown;
  /** Only loads and stores: the method's puts and evictions are not run. */
  reload(scope: Scope, reload: Reload): Promise<void>;
}
