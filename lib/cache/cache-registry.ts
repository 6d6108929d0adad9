/*
 * The caches of one app, with what they share: stores, tracking, transactions, events and the log.
 * It makes each cache from its options, and starts and closes all of them with the app.
 */
import type { BackendContext } from '../backends/backend-context.js';
import { disabledBackend } from '../backends/disabled-backend.js';
import type { Server } from '../backends/remote/server.js';
import { type StoreHealth, Stores } from '../backends/stores.js';
import type { Clock } from '../options/clock.js';
import { didYouMean } from '../options/nearest.js';
import { text } from '../options/readers.js';
import type { FollowingSource } from '../tracking/change-source.js';
import { Tracking } from '../tracking/tracking.js';
import { CacheTransactions } from '../transactions/cache-transactions.js';
import { TransactionManager } from '../transactions/transaction-manager.js';
import type { InstallableSource } from '../transactions/transaction-source.js';
import { CachingError, quote } from '../util/errors.js';
import { SHUTDOWN_WAIT } from '../util/unfinished.js';
import { type ClassRegistry, Copier } from '../values/index.js';
import { CacheCore } from './cache-core.js';
import { type GivenOptions, inherit, toSettings } from './cache-options.js';
import { Cache } from './cache.js';
import { CacheDiagnosis } from './diagnosis/cache-diagnosis.js';
import { Declarations } from './declarations.js';
import { EventBus } from './events.js';
import { Background } from './freshness/background.js';
import { Refresher } from './freshness/refresher.js';
import { Monitor } from './monitor.js';
import { ProblemLog } from './problem-log.js';
import { traced } from './tracer.js';
import { TransactionalCore } from './transactional-core.js';

export interface RegistrySettings {
  readonly defaults: GivenOptions;
  readonly caches: ReadonlyMap<string, GivenOptions>;
  readonly createUnknownCaches: boolean | undefined;
  readonly classes: ClassRegistry;
  readonly transactions: readonly InstallableSource[] | undefined;
  readonly changes: readonly FollowingSource[];
  readonly enabled: boolean;
  readonly clock: Clock;
  /** Ignores every `store`, for tests. */
  readonly memoryOnly?: boolean;
  /** Sets `verify` to 1 for every cache, for tests. */
  readonly verifiesAll?: boolean;
}

export class CacheRegistry {
  readonly log = new ProblemLog();
  readonly events = new EventBus((cache, error) => this.log.problem(cache, error));
  readonly cores = new Map<string, CacheCore>();
  readonly transactions: CacheTransactions;
  private readonly transactionManager = new TransactionManager();
  readonly background = new Background(this.transactionManager);
  readonly tracking: Tracking;
  private readonly uninstall: (() => void)[] = [];
  private readonly handles = new Map<string, Cache>();
  private readonly copier: Copier;
  private readonly stores: Stores;
  private createsUnknown: boolean;
  /** Whether a cache names a store that goes unused, because the module is not enabled. */
  private hasIgnoredStore = false;
  /** Caches whose capacity bounds nothing, since this process holds none of their entries. */
  private readonly unbounded: string[] = [];

  constructor(private readonly settings: RegistrySettings) {
    this.copier = new Copier(settings.classes, (message) => this.log.warn(message));
    this.stores = new Stores(settings.clock, settings.classes, (store, problem) =>
      this.log.storeProblem(store, problem),
    );
    this.tracking = new Tracking({
      transactionManager: this.transactionManager,
      caches: this.cores,
      stores: this.stores,
      servers: () => this.servers(),
      trace: (writing) => void traced(this.events.tracer, 'invalidate', {}, writing),
      logFailure: (error) => this.log.invalidationProblem(error),
      warn: (message) => this.log.warn(message),
    });
    this.createsUnknown = settings.createUnknownCaches ?? true;
    if (settings.enabled && settings.defaults.track) this.tracking.turnOn();
    this.declare(settings.caches);
    this.transactions = new CacheTransactions(
      this.transactionManager,
      (message) => settings.enabled && this.log.warn(message),
    );
    if (!settings.enabled) return;
    try {
      for (const source of settings.transactions ?? [])
        this.uninstall.push(source.install(this.transactionManager));
      for (const source of settings.changes) this.tracking.follow(source);
    } catch (error) {
      void this.stopFollowing();
      throw error;
    }
  }

  declare(caches: ReadonlyMap<string, GivenOptions>): void {
    for (const [name, options] of caches) {
      if (this.cores.has(name)) {
        throw new CachingError(
          'INVALID_OPTION',
          `Cache ${quote(name)} is declared twice. Keep one declaration; every module can use it.`,
        );
      }
      this.create(name, options);
      this.createsUnknown = this.settings.createUnknownCaches ?? false;
    }
  }

  /** The cache of that name, made from the defaults if that is allowed. */
  open(name: string): CacheCore {
    const known = this.cores.get(text(name, 'A cache name'));
    if (known !== undefined || this.createsUnknown) return known ?? this.create(name, {});
    const hint = didYouMean(name, this.cores.keys());
    throw new CachingError(
      'UNKNOWN_CACHE',
      `there is no cache ${quote(name)}.${hint} Declare it in "caches", or set createUnknownCaches.`,
    );
  }

  /** The cache of a method that names none. It needs no declaration, but may have one. */
  openOwn(name: string): CacheCore {
    return this.cores.get(name) ?? this.create(name, {});
  }

  /** The public face of a cache. It opens the cache at its first use. */
  handle(name: string): Cache {
    const handle = this.handles.get(name) ?? new Cache(name, () => this.open(name));
    this.handles.set(name, handle);
    return handle;
  }

  async start(): Promise<void> {
    if (this.unbounded.length > 0) {
      this.log.warn(
        `maxEntries and maxBytes bound only what this process holds. Without "near", the store's own ` +
          `limit governs ${this.unbounded.map(quote).join(', ')}.`,
      );
    }
    const { enabled, defaults, memoryOnly } = this.settings;
    const namesStore = defaults.store !== undefined || this.hasIgnoredStore;
    if (!enabled && !memoryOnly && namesStore) {
      this.log.warn(
        'The module has "enabled: false", so its writes evict nothing from the store, and other processes that use the store ' +
          'keep old entries. To run uncached and still evict, set "defaults.enabled" to false instead.',
      );
    }
    if (this.createsUnknown) toSettings(defaults, 'CachingModule.defaults');
    // A cache that is made later from the defaults should find its store connected.
    if (enabled && !memoryOnly && defaults.store && this.createsUnknown)
      this.stores.open(defaults.store);
    await this.stores.start();
    await Promise.all(this.tracking.followers.map((follower) => follower.start()));
  }

  /** Takes the sources' patches off the ORMs. */
  async stopFollowing(): Promise<void> {
    await Promise.all(this.tracking.followers.splice(0).map(async (follower) => follower.stop()));
    for (const undo of this.uninstall.splice(0).reverse()) undo();
  }

  async close(): Promise<void> {
    await this.transactionManager.writers.done(SHUTDOWN_WAIT);
    await this.stopFollowing();
    this.transactionManager.close();
    try {
      await this.tracking.close();
      await Promise.all(Array.from(this.cores.values(), async (core) => core.close()));
    } finally {
      await this.stores.close();
    }
  }

  /** The servers of every store that the options name, whether or not a cache of this process uses it. */
  private servers(): Server[] {
    const { enabled, defaults, memoryOnly } = this.settings;
    if (enabled && !memoryOnly && defaults.store) this.stores.open(defaults.store);
    return this.stores.servers();
  }

  private create(name: string, options: GivenOptions): CacheCore {
    const { clock, defaults, enabled, transactions, changes } = this.settings;
    const transactionAware =
      transactions !== undefined || changes.some(({ hasTransactions }) => hasTransactions);
    const given = { transactionAware, ...inherit(defaults, options) };
    this.hasIgnoredStore ||= !enabled && given.store !== undefined;
    if (this.settings.memoryOnly || !enabled)
      Object.assign(given, { store: undefined, near: false });
    if (!enabled) Object.assign(given, { enabled, transactionAware: false });
    if (given.enabled === false) Object.assign(given, { track: false });
    if (this.settings.verifiesAll) given.verify = { rate: 1, ignore: given.verify?.ignore ?? [] };
    const settings = toSettings(given, `Cache ${quote(name)}`);
    const capacity = Math.min(given.maxEntries ?? Infinity, given.maxBytes ?? Infinity);
    if (settings.enabled && settings.store && !settings.near && capacity !== Infinity)
      this.unbounded.push(name);
    const diagnosis = new CacheDiagnosis(settings, this.tracking, clock, (message) =>
      this.tracking.warnOnce(message),
    );
    const monitor = new Monitor(name, this.events, this.log, diagnosis);
    const context: BackendContext = {
      name,
      settings,
      clock,
      copier: this.copier,
      localDependencies: this.tracking.local,
      remoteDependencies: settings.store && this.tracking.remoteOf(settings.store),
      expectsDependencies: () => core.expectsDependencies,
      dropped: (key, cause) => monitor.left(key, cause),
      report: (error, id) => monitor.error(error, id),
    };
    const [backend, placement] = settings.enabled
      ? this.stores.backend(settings.store, settings.near, context)
      : [disabledBackend(settings.store && this.stores.backend(settings.store, false, context)[0])];
    const refresher = new Refresher(settings, this.background, monitor, clock);
    const health = (): StoreHealth => this.stores.health(settings.store);
    const parts = {
      name,
      health,
      settings,
      backend,
      context,
      placement,
      declarations: placement && new Declarations(),
      tracking: this.tracking,
      monitor,
      clock,
      refresher,
      background: this.background,
      copier: this.copier,
      writers: this.transactionManager.writers,
    };
    const core: CacheCore = settings.transactionAware
      ? new TransactionalCore(parts, this.transactionManager)
      : new CacheCore(parts);
    this.cores.set(name, core);
    if (settings.enabled && settings.track) core.expectDependencies();
    if (settings.enabled && settings.track === 'rows') this.tracking.local.keepFacts();
    return core;
  }
}
