import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { bind, type Binding } from '../decorators/binding.js';
import type { CachedMethod } from '../decorators/cached-method.js';
import type { CacheTransactions } from '../transactions/cache-transactions.js';
import { linkResponse, takeRequest } from './http.js';
import type { Planner, Runners } from './planning/planner.js';

/**
 * The app's one interceptor, which `CachingModule` registers. It caches at the method boundary, for
 * providers and handlers alike, so guards, pipes and serializers run on hits too. In the request
 * pipeline it only hands a cached handler its request and response.
 */
export class CachingInterceptor implements NestInterceptor {
  /** @internal */
  constructor(
    private readonly planner: Planner,
    private readonly transactions: CacheTransactions,
    private readonly enabled: boolean,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (this.planner.handlers.has(context.getHandler()) && context.getType() === 'http') {
      linkResponse(context.getArgByIndex(0), context.getArgByIndex(1));
    }
    return next.handle();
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
    const runners = this.planner.runnersOf(Reflect.getPrototypeOf(instance) as object);
    const invokers = this.enabled ? runners : bypassing(runners);
    bind(instance, { invokers, transactions: this.transactions });
  }
}

function bypassing(runners: Runners): Binding['invokers'] {
  return {
    get(method: CachedMethod) {
      const plan = runners.get(method)?.plan;
      return (
        plan && {
          invoke(target, args) {
            takeRequest(args, plan.requestIndex);
            return plan.body.apply(target, args);
          },
        }
      );
    },
  };
}
