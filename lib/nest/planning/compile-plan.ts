import type { CacheCore } from '../../cache/cache-core.js';
import { ProblemLog } from '../../cache/problem-log.js';
import { compileExpression } from '../../expression/index.js';
import type { Evaluate, EvictStep, Plan, StoreStep } from '../../invocation/plan.js';
import { mustBeAsync } from '../../invocation/result-kind.js';
import { argsKey } from '../../keys/args-key.js';
import { requireKey } from '../../keys/key.js';
import { unitWarning } from '../../options/duration.js';
import { type Read, readOptions } from '../../options/readers.js';
import { CachingError, locate } from '../../util/errors.js';
import { classNameOf } from '../../values/ancestry.js';
import { configsOf } from '../decorators/cache-config.js';
import {
  type CachedMethod,
  cachedMethodsOf,
  type Given,
  type CacheOperation,
} from '../decorators/cached-method.js';
import {
  CONFIG_READERS,
  EACH_READERS,
  EVICT_READERS,
  readGiven,
  STORE_READERS,
  WARMUP_READERS,
  writtenTtl,
} from './operation-readers.js';
import type { MethodSignature } from './signature.js';

/** A method of a concrete class, and what its app offers it. */
interface MethodSite {
  readonly prototype: object;
  readonly method: CachedMethod;
  readonly signature: MethodSignature;
  readonly label: string;
  readonly owner: string;
  readonly hasRequest: boolean;
  readonly requestIndex: number | undefined;
  readonly keyGenerator: Evaluate | undefined;
  openCache(name: string): CacheCore;
  openOwnCache(): CacheCore;
}

type Config = Read<typeof CONFIG_READERS>;
type OperationSettings = Read<typeof STORE_READERS> | Read<typeof EVICT_READERS>;

export function compilePlan(site: MethodSite): Plan {
  const { method, signature, label, owner, requestIndex } = site;
  const compiler = new StepCompiler(site);
  const evictionsBefore: EvictStep[] = [];
  const lookups: StoreStep[] = [];
  const puts: StoreStep[] = [];
  const evictions: EvictStep[] = [];
  let each: Plan['each'];
  let warmup: Plan['warmup'];
  checkCompany(site);
  for (const operation of method.operations) {
    if (operation.decorator === 'CacheWarmup') {
      const options = readOptions(WARMUP_READERS, operation.first, '@CacheWarmup');
      warmup = { args: () => Promise.resolve([[]]), every: Infinity, ...options };
    } else if (operation.decorator === 'CacheableEach') {
      const { idOf, ...options } = readGiven(EACH_READERS, operation, '@CacheableEach');
      lookups.push(compiler.store(operation, options));
      each = { idOf };
    } else if (operation.decorator === 'CacheEvict') {
      const [step, before] = compiler.evict(operation);
      (before ? evictionsBefore : evictions).push(step);
    } else {
      (operation.decorator === 'Cacheable' ? lookups : puts).push(compiler.store(operation));
    }
  }
  checkUnits(site);
  const steps = [...evictionsBefore, ...lookups, ...puts, ...evictions];
  const caches = [...new Set(steps.flatMap((step) => step.caches))];

  const remote = caches.find(({ backend }) => !backend.synchronous);
  if (remote !== undefined && signature.declaredKind === 'value') throw mustBeAsync(remote);
  return {
    label,
    owner,
    methodName: String(method.name),
    body: method.body ?? method.original,
    arity: signature.arity,
    parameters: signature.parameters,
    requestIndex,
    evictionsBefore,
    lookups,
    puts,
    evictions,
    each,
    warmup,
    caches,
    synchronous: remote === undefined,
    declaredKind: signature.declaredKind,
    unannotated: signature.unannotated,
  };
}

export function isLookup(decorator: CacheOperation['decorator']): boolean {
  return decorator === 'Cacheable' || decorator === 'CacheableEach';
}

function checkCompany({ method, signature }: MethodSite): void {
  const all = method.operations.map(({ decorator }) => decorator);
  const others = all.filter((decorator) => decorator !== 'CacheWarmup');
  const refuse = (message: string): never => {
    throw new CachingError('INVALID_DECORATOR', message);
  };
  if (all.length - others.length > 1)
    refuse('it has more than one @CacheWarmup. Merge their "args".');
  if (all.length > others.length && !others.some(isLookup))
    refuse('@CacheWarmup needs a @Cacheable beside it.');
  if (!others.includes('CacheableEach')) return;
  if (others.length > 1)
    refuse('@CacheableEach goes with no other caching decorator but @CacheWarmup.');
  if (signature.declaredKind === 'observable' || signature.arity === 0) {
    refuse(
      '@CacheableEach needs a method that takes a list of ids, and gives a list or a Map, or a promise of one.',
    );
  }
}

function checkUnits({ prototype, method, label }: MethodSite): void {
  const check = (given: Given, where: string): void => {
    const warning = unitWarning(writtenTtl(given), `${where}.ttl`);
    if (warning !== undefined) new ProblemLog().warn(warning);
  };
  for (const operation of method.operations) check(operation, `${label}: @${operation.decorator}`);
  // The class is spoken of once, with its first method.
  if (cachedMethodsOf(prototype)[0] !== method) return;
  for (const given of configsOf(prototype)) check(given, `${classNameOf(prototype)}: @CacheConfig`);
}

class StepCompiler {
  private readonly config: Config = {};

  constructor(private readonly site: MethodSite) {
    for (const given of configsOf(site.prototype)) {
      Object.assign(this.config, readGiven(CONFIG_READERS, given, '@CacheConfig'));
    }
  }

  store(
    operation: CacheOperation,
    options = readGiven(STORE_READERS, operation, `@${operation.decorator}`),
  ): StoreStep {
    const common = this.common(operation, options, operation.decorator === 'CachePut');
    if (options.dependsOn)
      for (const cache of common.caches) if (cache.settings.enabled) cache.expectDependencies();
    return {
      ...common,
      unless: this.predicate('unless', options.unless, true, common.caches),
      ttl: options.ttl ?? this.config.ttl,
      tags: options.tags,
      dependsOn: options.dependsOn,
    };
  }

  evict(operation: CacheOperation): [step: EvictStep, beforeInvocation: boolean] {
    const options = readGiven(EVICT_READERS, operation, '@CacheEvict');
    const { tags, allEntries = false, beforeInvocation = false } = options;
    refuseSeveral(options, ['key', 'keyGenerator', 'keys', 'tags', 'allEntries']);
    const common = this.common(operation, options, !beforeInvocation);
    const keys = this.expression('keys', options.keys, !beforeInvocation, common.caches);
    const step: EvictStep = {
      ...common,
      defaultKey: common.defaultKey && !(keys ?? tags ?? allEntries),
      keys: keys && ((scope) => toKeyList(keys(scope))),
      tags,
      allEntries,
    };
    return [step, beforeInvocation];
  }

  private common(
    { decorator }: CacheOperation,
    options: OperationSettings,
    hasResult: boolean,
  ): Pick<StoreStep, 'caches' | 'key' | 'defaultKey' | 'condition'> {
    const { site, config } = this;
    refuseSeveral(options, ['key', 'keyGenerator']);
    const names = options.cacheNames ?? config.cacheNames;
    if (names === undefined && !isLookup(decorator)) {
      const message = `@${decorator} names no cache. Name one here, or in @CacheConfig on the class.`;
      throw new CachingError('INVALID_DECORATOR', message);
    }
    const caches = names?.map((name) => site.openCache(name)) ?? [site.openOwnCache()];
    const chosen =
      this.expression('key', options.key, hasResult, caches) ??
      options.keyGenerator ??
      config.keyGenerator ??
      site.keyGenerator;
    return {
      caches,
      key: chosen ? (scope) => requireKey(chosen(scope)) : defaultKey(site.signature.arity),
      defaultKey: chosen === undefined,
      condition: this.predicate('condition', options.condition, hasResult, caches),
    };
  }

  private expression(
    option: string,
    given: string | Evaluate | undefined,
    hasResult: boolean,
    caches: readonly CacheCore[],
  ): Evaluate | undefined {
    if (typeof given !== 'string') return given;
    const { signature, hasRequest, prototype, method } = this.site;
    try {
      return compileExpression(given, {
        ...signature,
        result: hasResult,
        request: hasRequest,
        names: {
          targetClass: classNameOf(prototype),
          declaringClass: classNameOf(method.prototype),
          method: String(method.name),
          caches: caches.map(({ name }) => name),
        },
      });
    } catch (error) {
      throw locate(error, option, ' ');
    }
  }

  private predicate(
    option: string,
    given: string | Evaluate | undefined,
    hasResult: boolean,
    caches: readonly CacheCore[],
  ): Evaluate<boolean> | undefined {
    const evaluate = this.expression(option, given, hasResult, caches);
    if (evaluate === undefined) return undefined;
    return (scope) => {
      const value = evaluate(scope) ?? false;
      if (typeof value === 'boolean') return value;
      // A function may lean on truthiness, but a promise is truthy whatever it resolves to.
      if (typeof given === 'function' && !('then' in Object(value))) return Boolean(value);
      throw new CachingError(
        'EXPRESSION_FAILED',
        `${option} must give true or false, and at once.`,
      );
    };
  }
}

function defaultKey(arity: number | undefined): Evaluate {
  if (arity === 1) return ({ args }) => args[0];
  if (arity === undefined) return ({ args }) => argsKey(...args);
  return ({ args }) => argsKey(...Array.from({ length: arity }, (_, index) => args[index]));
}

function toKeyList(value: unknown): unknown[] {
  if (typeof value === 'object' && value !== null && Symbol.iterator in value) {
    return Array.from(value as Iterable<unknown>);
  }
  throw new CachingError('INVALID_KEY', 'keys must give a list. For a single key, use "key".');
}

function refuseSeveral<O extends object>(
  options: O,
  exclusive: readonly (keyof O & string)[],
): void {
  const given = exclusive.filter((name) => options[name] !== undefined && options[name] !== false);
  if (given.length < 2) return;
  throw new CachingError(
    'INVALID_DECORATOR',
    `${given.join(' and ')} exclude each other. Keep one, or use one decorator for each.`,
  );
}
