import type { CacheCore } from '../../cache/cache-core.js';
import { mostImpatient, unlessSlow } from '../../cache/stale.js';
import type { Scope } from '../../expression/index.js';
import { run } from '../../util/steps.js';
import { scopeOf } from '../context.js';
import type { Plan } from '../plan.js';
import { takeRequest } from '../request.js';
import { KindOfResult } from '../result-kind.js';
import type { Reload, Runner } from '../runner.js';
import { BulkCall, type BulkMethod } from './bulk-call.js';

/** Runs a `@CacheableEach` method through `BulkCall`, and keeps what its results have shown. */
export class BulkRunner implements Runner, BulkMethod {
  readonly result: KindOfResult;
  givesMap: boolean;
  private readonly impatient: CacheCore | undefined;

  constructor(readonly plan: Plan) {
    this.result = new KindOfResult(plan);
    this.impatient = mostImpatient(plan.caches);
    this.givesMap = plan.each?.idOf === undefined;
  }

  invoke(target: unknown, args: unknown[]): unknown {
    const [{ dependencies }] = this.plan.caches;
    if (dependencies.alerts > 0) dependencies.noticeCall(this.plan.label);
    const scope = scopeOf(this.plan, target, args, takeRequest(args, this.plan.requestIndex));
    try {
      const call = new BulkCall(this, scope);
      let outcome = run(call.answer());
      if (outcome instanceof Promise) {
        call.returning();
        if (this.impatient)
          outcome = unlessSlow(this.impatient, outcome, () => call.standInForSlow());
      }
      return this.result.returning(outcome);
    } catch (error) {
      return this.result.throwing(error);
    }
  }

  async reload(scope: Scope, reload: Reload): Promise<void> {
    await run(new BulkCall(this, scope, reload).load());
  }
}
