import { KeySpace } from '../format/key-space.js';
import type { Dependency } from '../format/record.js';
import type { Clock } from '../options/clock.js';
import type { CacheStore } from '../stores/cache-store.js';
import { readStoreOptions } from '../stores/store-options.js';
import { CachingError, quote } from '../util/errors.js';
import { Copier } from '../values/copier.js';
import type { ClassRegistry } from '../values/index.js';
import type { BackendContext, BackendSettings } from './backend-context.js';
import type { Backend } from './backend.js';
import { isAboutNames } from './dependency.js';
import { Dependents } from './dependents.js';
import { MemoryBackend } from './memory/memory-backend.js';
import { NearBackend } from './near/near-backend.js';
import type { Placement, Server } from './placement.js';
import { overall } from './remote/connection/breaker.js';
import { Link } from './remote/connection/link.js';
import { OutageBackend } from './remote/outage-backend.js';
import { Payloads } from './remote/payload.js';
import { RemoteBackend } from './remote/remote-backend.js';
import { RemoteDependencies, type VersionSource } from './remote/remote-dependencies.js';
import { RemoteNames } from './remote/remote-names.js';
import { ShardedBackend } from './remote/sharded-backend.js';
import { readVersion } from './remote/versions.js';

/** How this process finds a cache's store. */
export interface StoreHealth {
  /** Its kind, such as `'memory'` or `'redis'`. */
  store: string;
  /** `'degraded'` means that only some of its servers answer, or that operations such as writes are refused. */
  status: 'up' | 'degraded' | 'down';
}

const NO_ENTRIES: BackendSettings = {
  ttl: 0,
  idle: Infinity,
  maxEntries: 0,
  maxBytes: 0,
  policy: 'fifo',
  copy: false,
  loadWait: 0,
  refreshAfter: Infinity,
  keepsAges: false,
  staleIfError: 0,
  version: undefined,
};

/** A server, with the backends on it by cache name. */
interface StoreServer extends Server {
  readonly backends: Map<string, OutageBackend>;
}

/**
 * Builds the backends of one app, and owns its connections: one for each server of each store object.
 * @internal
 */
export class Stores {
  readonly dependents = new Dependents();
  private readonly sites = new Map<CacheStore, StoreServer[]>();
  private readonly storeOfCache = new Map<string, CacheStore>();
  private readonly near: NearBackend[] = [];
  private readonly names: RemoteNames[] = [];
  private started = false;

  constructor(
    private readonly clock: Clock,
    private readonly classes: ClassRegistry,
    private readonly warn: (store: string, problem: unknown) => void,
  ) {}

  backend(
    store: CacheStore | undefined,
    near: boolean,
    context: BackendContext,
  ): [Backend, Placement?] {
    if (store === undefined) return [new MemoryBackend(context)];
    if (near && store.refusesNear !== undefined) {
      throw new CachingError(
        'INVALID_OPTION',
        `The cache ${quote(context.name)} cannot have near: ${store.refusesNear} Set near: false for it.`,
      );
    }
    const servers = this.open(store);
    const payloads = new Payloads(servers[0].link.settings, this.classes);
    const remotes = servers.map(({ link, remoteDependencies, backends }) => {
      const remote = new OutageBackend(
        new RemoteBackend(link, payloads, remoteDependencies, context),
        context,
      );
      backends.set(context.name, remote);
      return remote;
    });
    this.storeOfCache.set(context.name, store);
    if (store.shards) {
      const backend = new ShardedBackend(context.name, remotes, store.shards.indexOf);
      return [
        backend,
        { servers, serverOf: (id) => servers[remotes.indexOf(backend.shardOf(id))] },
      ];
    }
    const placement = { servers, serverOf: (): Server => servers[0] };
    if (!near) return [remotes[0], placement];
    const backend = new NearBackend(remotes[0], context);
    if (this.started) void backend.start();
    else this.near.push(backend);
    return [backend, placement];
  }

  health(store: CacheStore | undefined): StoreHealth {
    if (store === undefined) return { store: 'memory', status: 'up' };
    return { store: store.kind, status: overall(this.open(store).map(({ link }) => link.status)) };
  }

  /** Of every store that has been opened. */
  servers(): Server[] {
    return [...this.sites.values()].flat();
  }

  /** Connects. This is left until the app is whole, so that a failed boot leaves no socket open. */
  async start(): Promise<void> {
    this.started = true;
    await Promise.all(this.servers().map(({ link }) => link.start()));
    await Promise.all(this.near.splice(0).map((backend) => backend.start()));
  }

  async close(): Promise<void> {
    await Promise.all(this.names.map((names) => names.close()));
    await Promise.all(this.servers().map(({ link }) => link.close()));
  }

  /** The servers of a store, linked at the first call. */
  open(store: CacheStore): StoreServer[] {
    const known = this.sites.get(store);
    if (known !== undefined) return known;
    const settings = readStoreOptions(store.options, `The ${store.kind} store's options`);
    const warn = (problem: unknown): void => this.warn(store.kind, problem);
    const remoteDependencies = new RemoteDependencies(this.dependents, (dependency) =>
      this.sourceOf(dependency, store),
    );
    const sites = (store.shards?.openers ?? [store.open.bind(store)]).map(
      (open, index): StoreServer => {
        const connection = open({
          failed: (error) => link.suspect(error),
          interrupted: () => link.interrupted(),
        });
        const server = store.shards?.names[index] ?? '';
        const link: Link = new Link(connection, store.kind, server, settings, this.clock, warn);
        let names: RemoteNames | undefined;
        return {
          link,
          remoteDependencies,
          backends: new Map(),
          names: () => (names ??= this.newNames(link, remoteDependencies, warn)),
        };
      },
    );
    this.sites.set(store, sites);
    if (this.started) for (const { link } of sites) void link.probe();
    return sites;
  }

  /** A cache that this app has not made is looked for beside the entry that depends on it. */
  private sourceOf(dependency: Dependency, own: CacheStore): VersionSource | undefined {
    const { cache, server } = dependency;
    const site = this.open(this.storeOfCache.get(cache) ?? own).find(
      ({ link }) => link.server === server,
    );
    if (site === undefined) return undefined;
    if (isAboutNames(dependency)) return site.names();
    const { link, backends } = site;
    return (
      backends.get(cache) ?? {
        link,
        versionOf: (logKey) => readVersion(link, new KeySpace(link.settings.prefix, cache), logKey),
      }
    );
  }

  private newNames(
    link: Link,
    remoteDependencies: RemoteDependencies,
    report: (problem: unknown) => void,
  ): RemoteNames {
    const context: BackendContext = {
      name: '',
      settings: NO_ENTRIES,
      clock: this.clock,
      copier: new Copier(this.classes, report),
      dependents: this.dependents,
      expectsDependencies: false,
      dropped: () => undefined,
      report,
    };
    const payloads = new Payloads({ ...link.settings, codec: undefined }, this.classes);
    const names = new RemoteNames(
      new OutageBackend(new RemoteBackend(link, payloads, remoteDependencies, context), context),
    );
    this.names.push(names);
    return names;
  }
}
