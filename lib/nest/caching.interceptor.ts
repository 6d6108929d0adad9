import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { Observable } from 'rxjs';
import type { Plan } from '../invocation/plan.js';
import type { Warmups } from '../invocation/warmups.js';
import type { CacheTransactions } from '../transactions/cache-transactions.js';
import { bind } from './decorators/binding.js';
import { reportCacheStatus } from './http.js';
import type { Planner, Runners } from './planning/planner.js';

/**
 * The app's one interceptor, which `CachingModule` registers. It caches at the method boundary, for
 * providers and handlers alike, so guards, pipes and serializers run on hits too. In the request
 * pipeline it only hands a cached handler its request, and sets `Cache-Status`.
 */
export class CachingInterceptor implements NestInterceptor {
  /** @internal */
  constructor(
    private readonly planner: Planner,
    private readonly transactions: CacheTransactions,
    private readonly warmups: Warmups,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (context.getType() !== 'http' || !this.isCachedHandler(context)) return next.handle();
    return reportCacheStatus(context.getArgByIndex(0), context.getArgByIndex(1), next);
  }

  private isCachedHandler(context: ExecutionContext): boolean {
    const { handlers } = this.planner;
    const handler = context.getHandler();
    // The router takes its handler from the instance, where a tracer may have wrapped it.
    const methods = context.getClass().prototype as Record<string, unknown>;
    return handlers.has(handler) || handlers.has(methods[handler.name]);
  }

  /**
   * Checks the decorators of these classes.
   * @internal
   */
  prepare(prototypes: Iterable<object>): void {
    this.planner.plan(prototypes);
  }

  /**
   * Routes the decorated methods of an instance through this interceptor.
   * @internal
   */
  attach(instance: object): void {
    const runners = this.runnersOf(Reflect.getPrototypeOf(instance) as object);
    this.addWarmups(instance, runners);
    bind(instance, { invokers: runners, transactions: this.transactions });
  }

  /** @internal */
  plans(): Plan[] {
    return this.planner.plans();
  }

  /** @internal */
  runnersOf(prototype: object): Runners {
    return this.planner.runnersOf(prototype);
  }

  /** @internal */
  addWarmups(instance: object, runners: Runners): void {
    for (const runner of runners.values()) this.warmups.add(runner, instance);
  }
}
