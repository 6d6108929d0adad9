import type { Reload } from '../cache/read-through.js';
import type { Scope } from '../expression/index.js';
import type { Plan } from './plan.js';

/** Runs one method of one class. */
export interface Runner {
  readonly plan: Plan;
  invoke(target: unknown, args: unknown[]): unknown;
  /** Only loads and stores: the method's puts and evictions are not run. */
  reload(scope: Scope, reload: Reload): Promise<void>;
}
