import type { StoreHealth } from '../../backends/stores.js';
import type { CacheCore } from '../../cache/cache-core.js';
import type { CacheSettings } from '../../cache/cache-options.js';
import type { Cache } from '../../cache/cache.js';
import type { MethodDiagnosis } from '../../cache/diagnosis/method-diagnosis.js';
import type { VoidReport } from '../../cache/diagnosis/voids.js';
import type { CacheStats } from '../../cache/cache-stats.js';
import type { Plan } from '../../invocation/plan.js';
import { ANY_TABLE } from '../../sql/schema.js';

const MAX_TABLES = 50;

type Operation = 'cacheable' | 'put' | 'evict';

/** One cache, as the admin routes show it. */
export interface CacheReport {
  name: string;
  /** Durations are in milliseconds. `null` means no limit, or none. */
  settings: {
    ttl: number | null;
    idle: number | null;
    jitter: number;
    maxEntries: number | null;
    maxBytes: number | null;
    policy: string;
    cacheNull: boolean;
    nullTtl: number | null;
    copy: boolean;
    near: boolean;
    partitioned: boolean;
    transactionAware: boolean;
    loadWait: number | null;
    refreshAfter: number | null;
    staleIfError: number | null;
    staleIfSlow: number | null;
    retryAfter: number | null;
    /** The share of hits that are checked. */
    verify: number;
    track: boolean;
  };
  health: StoreHealth;
  /** Set while writes wait to be replayed to its store. */
  replaying?: true;
  stats: CacheStats;
  /** Of a sample of all its reloads, also those of `getOrLoad`, how many gave the same value again. */
  reloads?: { sampled: number; same: number };
  methods: {
    method: string;
    operations: Operation[];
    /** What its entries were seen to depend on, if anything. `more` says that the lists are cut short. */
    dependsOn?: { names: string[]; caches: string[]; more: boolean };
    /** Up to 50 tables that its queries have read. One that was last read whole, and not by row, has the reason. */
    tables?: { name: string; coarseBecause?: string }[];
    /** The 20 most recent causes that have voided its entries. */
    voidedBy?: VoidReport[];
    /** Of a sample of its reloads, how many gave the same value again. */
    reloads?: { sampled: number; same: number };
    /** Why it cannot hit, as the log has said. */
    warning?: string;
  }[];
}

/** @internal */
export function reportOf(cache: Cache, core: CacheCore, plans: readonly Plan[]): CacheReport {
  return {
    name: cache.name,
    settings: publicSettings(core.settings),
    health: cache.health(),
    replaying:
      core.placement?.servers.some((server) => !server.isCaughtUp(cache.name)) || undefined,
    stats: cache.stats(),
    reloads: reloadsOf([...core.monitor.diagnosis.methods.values()]),
    methods: plans
      .filter(({ caches }) => caches.includes(core))
      .map((plan) => ({
        method: plan.label,
        operations: operationsOf(plan, core),
        dependsOn: seenOf(plan, core),
        ...diagnosisOf(plan, core),
      }))
      .sort((a, b) => a.method.localeCompare(b.method, 'en')),
  };
}

/** Named one by one, since the store among the settings holds its connection details. */
function publicSettings(settings: CacheSettings): CacheReport['settings'] {
  return {
    ttl: limit(settings.ttl),
    idle: limit(settings.idle),
    jitter: settings.jitter,
    maxEntries: limit(settings.maxEntries),
    maxBytes: limit(settings.maxBytes),
    policy: settings.policy,
    cacheNull: settings.cacheNull,
    nullTtl: limit(settings.nullTtl),
    copy: settings.copy,
    near: settings.near,
    partitioned: settings.partition !== undefined,
    transactionAware: settings.transactionAware,
    loadWait: limit(settings.loadWait),
    refreshAfter: limit(settings.refreshAfter),
    // `null` stands for none here, and JSON has no Infinity.
    staleIfError: Math.min(settings.staleIfError, Number.MAX_SAFE_INTEGER) || null,
    staleIfSlow: limit(settings.staleIfSlow),
    retryAfter: Math.min(settings.retryAfter, Number.MAX_SAFE_INTEGER) || null,
    verify: settings.verify.rate,
    track: settings.track !== false,
  };
}

function limit(value: number | undefined): number | null {
  return value === undefined || value === Infinity ? null : value;
}

function seenOf({ label }: Plan, { tracking }: CacheCore): CacheReport['methods'][0]['dependsOn'] {
  const seen = tracking.profiles.get(label);
  if (seen === undefined || (seen.names.size + seen.caches.size === 0 && !seen.more))
    return undefined;
  return { names: [...seen.names].sort(), caches: [...seen.caches].sort(), more: seen.more };
}

function diagnosisOf(
  { label }: Plan,
  { tracking, monitor }: CacheCore,
): Partial<CacheReport['methods'][0]> {
  const method = monitor.diagnosis.methods.get(label);
  const tables = [...(tracking.profiles.get(label)?.tables ?? [])]
    .filter(([name]) => name !== ANY_TABLE)
    .slice(0, MAX_TABLES);
  const voidedBy = method?.voids.report();
  return {
    tables:
      tables.length > 0
        ? tables
            .map(([name, coarseBecause]) => ({ name, coarseBecause }))
            .sort((a, b) => a.name.localeCompare(b.name, 'en'))
        : undefined,
    voidedBy: voidedBy?.length ? voidedBy : undefined,
    reloads: method && reloadsOf([method]),
    warning: method?.warning,
  };
}

function reloadsOf(methods: readonly MethodDiagnosis[]): CacheReport['reloads'] {
  const sum = (figure: 'sampled' | 'same'): number =>
    methods.reduce((all, { reloads }) => all + reloads[figure], 0);
  return sum('sampled') > 0 ? { sampled: sum('sampled'), same: sum('same') } : undefined;
}

function operationsOf(plan: Plan, core: CacheCore): Operation[] {
  const steps = {
    cacheable: plan.lookups,
    put: plan.puts,
    evict: [...plan.evictionsBefore, ...plan.evictions],
  };
  return (Object.keys(steps) as Operation[]).filter((operation) =>
    steps[operation].some(({ caches }) => caches.includes(core)),
  );
}
