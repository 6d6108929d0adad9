import { REQUEST } from '@nestjs/core';
import type { CacheRegistry } from '../../cache/cache-registry.js';
import type { Evaluate, Plan } from '../../invocation/plan.js';
import { runnerOf } from '../../invocation/runner-of.js';
import type { Runner } from '../../invocation/runner.js';
import { locate } from '../../util/errors.js';
import { classNameOf } from '../../values/ancestry.js';
import { type CachedMethod, cachedMethodsOf } from '../decorators/cached-method.js';
import {
  checkHandler,
  declareRequestParameter,
  isRouteHandler,
  requestParameterOf,
} from '../http.js';
import { injectedTokensOf } from '../nest-internals.js';
import { compilePlan, isLookup } from './compile-plan.js';
import { givenKeysOf, noteInstanceUse } from './given-keys.js';
import { KeyChecks } from './key-checks.js';
import { withNamedSorts } from './named-sorts.js';
import { lostDecorators, overridersOf } from './overrides.js';
import { signatureOf } from './signature.js';

export interface PlannerSettings {
  readonly keyGenerator: Evaluate | undefined;
  readonly http: boolean;
}

export type Runners = Map<CachedMethod, Runner>;

/** Checks and compiles the decorated methods of each class of one app, once. */
export class Planner {
  /** The route handlers that have a plan. */
  readonly handlers = new Set<unknown>();
  private readonly byPrototype = new Map<object, Runners>();
  private readonly owners = new Map<string, { prototype: object; method: CachedMethod }>();
  private readonly warned = new Set<string>();
  private readonly keyChecks = new KeyChecks((message) => this.warnOnce(message));

  constructor(
    private readonly registry: CacheRegistry,
    private readonly settings: PlannerSettings,
  ) {}

  runnersOf(prototype: object): Runners {
    if (!this.byPrototype.has(prototype)) this.plan([prototype]);
    return this.byPrototype.get(prototype) as Runners;
  }

  /** Every plan so far. A module that is loaded lazily adds more. */
  plans(): Plan[] {
    return [...this.byPrototype.values()].flatMap((runners) =>
      Array.from(runners.values(), ({ plan }) => plan),
    );
  }

  /** Plans classes together, so that their order does not matter. */
  plan(prototypes: Iterable<object>): void {
    const planned = new Map<object, Runners>();
    for (const prototype of prototypes) {
      if (!this.byPrototype.has(prototype)) planned.set(prototype, new Map());
    }
    // Lookups go first: they create the caches of nameless methods, which a write may then name.
    const sites = [...planned]
      .flatMap(([prototype, runners]) =>
        cachedMethodsOf(prototype).map((method) => ({ prototype, runners, method })),
      )
      .sort((a, b) => Number(looksUp(b.method)) - Number(looksUp(a.method)));

    for (const { prototype, runners, method } of sites) {
      const plan = this.compile(prototype, method);
      const keys = givenKeysOf(prototype, method, this.settings.keyGenerator);
      const run = withNamedSorts(plan, keys, signatureOf(method).rest);
      runners.set(method, runnerOf(run));
      const lost = lostDecorators(prototype, method);
      if (lost === undefined) noteInstanceUse(run, keys);
      else this.warnOnce(lost);
      if (isOverridden(prototype, method)) continue;
      this.keyChecks.add({ plan, keys });
      this.checkRequestState(prototype, plan);
    }
    if (sites.length > 0) this.keyChecks.checkWriters();
    for (const [prototype, runners] of planned) this.byPrototype.set(prototype, runners);
  }

  private warnOnce(message: string): void {
    if (!this.warned.has(message)) this.registry.log.warn(message);
    this.warned.add(message);
  }

  private compile(prototype: object, method: CachedMethod): Plan {
    const label = `${classNameOf(prototype)}.${String(method.name)}`;
    const owner = this.uniqueName(label, prototype, method);
    try {
      const signature = signatureOf(method);
      const isHandler = isRouteHandler(prototype, method.name) && !isOverridden(prototype, method);
      const hasRequest = isHandler && this.settings.http;
      const plan = compilePlan({
        prototype,
        method,
        signature,
        label,
        owner,
        hasRequest,
        requestIndex: hasRequest
          ? declareRequestParameter(prototype, method.name, signature.parameters?.length ?? 0)
          : requestParameterOf(prototype, method.name),
        keyGenerator: this.settings.keyGenerator,
        openCache: (name) => this.registry.open(name),
        openOwnCache: () => this.keyChecks.addOwn(label, prototype, this.registry.openOwn(owner)),
      });
      if (isHandler) checkHandler(prototype, method.name, plan);
      if (hasRequest) this.handlers.add(Reflect.get(prototype, method.name));
      return plan;
    } catch (error) {
      throw locate(error, label);
    }
  }

  /** Two classes may share a name, and an override shares it with what it overrides. */
  private uniqueName(label: string, prototype: object, method: CachedMethod): string {
    for (let ordinal = 1; ; ordinal++) {
      const name = ordinal === 1 ? label : `${label}#${ordinal}`;
      const taken = this.owners.get(name) ?? { prototype, method };
      this.owners.set(name, taken);
      if (taken.prototype === prototype && taken.method === method) return name;
    }
  }

  private checkRequestState(prototype: object, plan: Plan): void {
    const sharedByAll = plan.lookups.some(
      ({ defaultKey, caches }) => defaultKey && caches.some(({ settings }) => !settings.partition),
    );
    if (
      plan.arity === 0 &&
      sharedByAll &&
      injectedTokensOf(prototype.constructor).includes(REQUEST)
    ) {
      this.registry.log.warn(
        `${plan.label} has no parameters, but its class injects REQUEST: every request will get the ` +
          'first one\'s result. Give it a "key", or give its cache a "partition".',
      );
    }
  }
}

function looksUp({ operations }: CachedMethod): boolean {
  return operations.some(({ decorator }) => isLookup(decorator));
}

function isOverridden(prototype: object, method: CachedMethod): boolean {
  return overridersOf(prototype, method).length > 0;
}
