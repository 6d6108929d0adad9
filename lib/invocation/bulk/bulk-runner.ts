import type { Reload } from '../../cache/read-through.js';
import type { Scope } from '../../expression/index.js';
import { scopeOf } from '../context.js';
import type { Plan } from '../plan.js';
import { takeRequest } from '../request.js';
import { KindOfResult } from '../result-kind.js';
import type { Runner } from '../runner.js';
import { BulkCall, type BulkMethod } from './bulk-call.js';

/** Runs a `@CacheableEach` method through `BulkCall`, and keeps what its results have shown. */
export class BulkRunner implements Runner, BulkMethod {
  readonly result: KindOfResult;
  givesMap: boolean;

  constructor(readonly plan: Plan) {
    this.result = new KindOfResult(plan);
    this.givesMap = plan.each?.idOf === undefined;
  }

  invoke(target: unknown, args: unknown[]): unknown {
    const { plan } = this;
    plan.caches[0].tracking.noteCall(plan.label);
    const scope = scopeOf(plan, target, args, takeRequest(args, plan.requestIndex));
    try {
      return this.result.returning(new BulkCall(this, scope).start());
    } catch (error) {
      return this.result.throwing(error);
    }
  }

  async reload(scope: Scope, reload: Reload): Promise<void> {
    await new BulkCall(this, scope, reload).start();
  }
}
