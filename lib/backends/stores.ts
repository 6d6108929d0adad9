import { KeySpace } from '../format/key-space.js';
import type { Dependency } from '../format/record.js';
import type { Clock } from '../options/clock.js';
import type { CacheStore } from '../stores/cache-store.js';
import { readStoreOptions } from '../stores/store-options.js';
import { CachingError, quote } from '../util/errors.js';
import { Copier } from '../values/copier.js';
import type { ClassRegistry } from '../values/index.js';
import type { RegionContext, RegionSettings } from './backend-context.js';
import type { Region } from './backend.js';
import { isAboutNames } from './dependency.js';
import { Dependents } from './dependents.js';
import { MemoryRegion } from './memory/memory-backend.js';
import { NearRegion } from './near/near-backend.js';
import type { Placement, Server } from './placement.js';
import { overall } from './remote/connection/breaker.js';
import { Link } from './remote/connection/link.js';
import { OutageRegion } from './remote/outage-backend.js';
import { Payloads } from './remote/payload.js';
import { SharedRegion } from './remote/remote-backend.js';
import { Proofs, type Source } from './remote/remote-dependencies.js';
import { SharedNames } from './remote/remote-names.js';
import { ShardedRegion } from './remote/sharded-backend.js';
import { readToken } from './remote/versions.js';

/** How this process finds a cache's store. */
export interface StoreHealth {
  /** Its kind, such as `'memory'` or `'redis'`. */
  store: string;
  /** `'degraded'` means that only some of its servers answer, or that operations such as writes are refused. */
  status: 'up' | 'degraded' | 'down';
}

const NO_ENTRIES: RegionSettings = {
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

/** A server, with the regions on it by cache name. */
interface Site extends Server {
  readonly regions: Map<string, OutageRegion>;
}

/**
 * Builds the regions of one app, and owns its connections: one for each server of each store object.
 * @internal
 */
export class Stores {
  readonly dependents = new Dependents();
  private readonly sites = new Map<CacheStore, Site[]>();
  private readonly storeOfCache = new Map<string, CacheStore>();
  private readonly near: NearRegion[] = [];
  private readonly names: SharedNames[] = [];
  private started = false;

  constructor(
    private readonly clock: Clock,
    private readonly classes: ClassRegistry,
    private readonly warn: (store: string, problem: unknown) => void,
  ) {}

  region(
    store: CacheStore | undefined,
    near: boolean,
    context: RegionContext,
  ): [Region, Placement?] {
    if (store === undefined) return [new MemoryRegion(context)];
    if (near && store.refusesNear !== undefined) {
      throw new CachingError(
        'INVALID_OPTION',
        `The cache ${quote(context.name)} cannot have near: ${store.refusesNear} Set near: false for it.`,
      );
    }
    const servers = this.open(store);
    const payloads = new Payloads(servers[0].link.settings, this.classes);
    const remotes = servers.map(({ link, proofs, regions }) => {
      const remote = new OutageRegion(new SharedRegion(link, payloads, proofs, context), context);
      regions.set(context.name, remote);
      return remote;
    });
    this.storeOfCache.set(context.name, store);
    if (store.shards) {
      const region = new ShardedRegion(context.name, remotes, store.shards.indexOf);
      return [region, { servers, serverOf: (id) => servers[remotes.indexOf(region.shardOf(id))] }];
    }
    const placement = { servers, serverOf: (): Server => servers[0] };
    if (!near) return [remotes[0], placement];
    const region = new NearRegion(remotes[0], context);
    if (this.started) void region.start();
    else this.near.push(region);
    return [region, placement];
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
    await Promise.all(this.near.splice(0).map((region) => region.start()));
  }

  async close(): Promise<void> {
    await Promise.all(this.names.map((names) => names.close()));
    await Promise.all(this.servers().map(({ link }) => link.close()));
  }

  /** The servers of a store, linked at the first call. */
  open(store: CacheStore): Site[] {
    const known = this.sites.get(store);
    if (known !== undefined) return known;
    const settings = readStoreOptions(store.options, `The ${store.kind} store's options`);
    const warn = (problem: unknown): void => this.warn(store.kind, problem);
    const proofs = new Proofs(this.dependents, (dependency) => this.sourceOf(dependency, store));
    const sites = (store.shards?.openers ?? [store.open.bind(store)]).map((open, index): Site => {
      const connection = open({
        failed: (error) => link.suspect(error),
        interrupted: () => link.interrupted(),
      });
      const server = store.shards?.names[index] ?? '';
      const link: Link = new Link(connection, store.kind, server, settings, this.clock, warn);
      let names: SharedNames | undefined;
      return {
        link,
        proofs,
        regions: new Map(),
        names: () => (names ??= this.newNames(link, proofs, warn)),
      };
    });
    this.sites.set(store, sites);
    if (this.started) for (const { link } of sites) void link.probe();
    return sites;
  }

  /** A cache that this app has not made is looked for beside the entry that depends on it. */
  private sourceOf(dependency: Dependency, own: CacheStore): Source | undefined {
    const { cache, server } = dependency;
    const site = this.open(this.storeOfCache.get(cache) ?? own).find(
      ({ link }) => link.server === server,
    );
    if (site === undefined) return undefined;
    if (isAboutNames(dependency)) return site.names();
    const { link, regions } = site;
    return (
      regions.get(cache) ?? {
        link,
        tokenOf: (subject) => readToken(link, new KeySpace(link.settings.prefix, cache), subject),
      }
    );
  }

  private newNames(link: Link, proofs: Proofs, report: (problem: unknown) => void): SharedNames {
    const context: RegionContext = {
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
    const names = new SharedNames(
      new OutageRegion(new SharedRegion(link, payloads, proofs, context), context),
    );
    this.names.push(names);
    return names;
  }
}
