import { BulkRunner } from './bulk/bulk-runner.js';
import { MethodRunner } from './method-runner.js';
import type { Plan, Step } from './plan.js';
import { takeRequest } from './request.js';
import type { Runner } from './runner.js';

/** The runner of a plan. It leaves out the caches that are off, but for their writes to a store. */
export function runnerOf(plan: Plan): Runner {
  if (plan.caches.every(({ settings }) => settings.enabled)) return newRunner(plan);
  const active = <S extends Step>(steps: readonly S[], writes: boolean): S[] =>
    steps
      .map((step) => ({
        ...step,
        caches: step.caches.filter(
          ({ settings }) => settings.enabled || (writes && settings.store),
        ),
      }))
      .filter(({ caches }) => caches.length > 0);
  const steps = {
    evictionsBefore: active(plan.evictionsBefore, true),
    lookups: active(plan.lookups, false),
    puts: active(plan.puts, true),
    evictions: active(plan.evictions, true),
  };
  const caches = [
    ...new Set(
      Object.values<Step[]>(steps)
        .flat()
        .flatMap((step) => step.caches),
    ),
  ];
  const isBlind = plan.lookups.some((step) =>
    step.caches.every(({ settings }) => !settings.enabled),
  );
  const [{ tracking }] = plan.caches;
  const warmup = steps.lookups.length > 0 ? plan.warmup : undefined;
  const runner = caches.length > 0 ? newRunner({ ...plan, ...steps, caches }) : undefined;
  return {
    plan: { ...plan, warmup },
    invoke(target, args) {
      const outer = isBlind ? tracking.current() : undefined;
      if (outer) tracking.noteDisabledCall(outer, plan.label);
      if (runner) return runner.invoke(target, args);
      takeRequest(args, plan.requestIndex);
      return plan.body.apply(target, args);
    },
    reload: async (scope, reload) => runner?.reload(scope, reload),
  };
}

function newRunner(plan: Plan): Runner {
  return plan.each ? new BulkRunner(plan) : new MethodRunner(plan);
}
