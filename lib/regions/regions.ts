import { CachingError, quote } from '../errors.js';
import type { Clock } from '../options/clock.js';
import type { CacheStore } from '../stores/cache-store.js';
import { readStoreOptions } from '../stores/store-options.js';
import type { ClassRegistry } from '../values/index.js';
import { MemoryRegion } from './memory/memory-region.js';
import { NearRegion } from './near/near-region.js';
import type { RegionContext } from './region-context.js';
import type { Region } from './region.js';
import { overall } from './shared/breaker.js';
import { Link } from './shared/link.js';
import { OutageRegion } from './shared/outage-region.js';
import { Payloads } from './shared/payload.js';
import { ShardedRegion } from './shared/sharded-region.js';
import { SharedRegion } from './shared/shared-region.js';

/** How this process finds a cache's store. */
export interface StoreHealth {
  /** Its kind, such as `'memory'` or `'redis'`. */
  store: string;
  /** `'degraded'` means that only some of its servers answer, or that operations such as writes are refused. */
  status: 'up' | 'degraded' | 'down';
}

/** Builds the regions of one app, and owns its connections: one for each server of each store object. */
export class Stores {
  private readonly links = new Map<CacheStore, Link[]>();
  private readonly near: NearRegion[] = [];
  private started = false;

  constructor(
    private readonly clock: Clock,
    private readonly classes: ClassRegistry,
    private readonly warn: (store: string, problem: CachingError) => void,
  ) {}

  region(store: CacheStore | undefined, near: boolean, context: RegionContext): Region {
    if (store === undefined) return new MemoryRegion(context);
    if (near && store.refusesNear !== undefined) {
      throw new CachingError(
        'INVALID_OPTION',
        `The cache ${quote(context.name)} cannot have near: ${store.refusesNear} Set near: false for it.`,
      );
    }
    const links = this.open(store);
    const payloads = new Payloads(links[0].settings, this.classes);
    const remotes = links.map(
      (link) => new OutageRegion(new SharedRegion(link, payloads, context), context),
    );
    if (store.shards) return new ShardedRegion(context.name, remotes, store.shards.indexOf);
    const [remote] = remotes;
    if (!near) return remote;
    const region = new NearRegion(remote, context);
    if (this.started) void region.start();
    else this.near.push(region);
    return region;
  }

  health(store: CacheStore | undefined): StoreHealth {
    if (store === undefined) return { store: 'memory', status: 'up' };
    return { store: store.kind, status: overall(this.open(store).map((link) => link.status)) };
  }

  /** Connects. This is left until the app is whole, so that a failed boot leaves no socket open. */
  async start(): Promise<void> {
    this.started = true;
    await Promise.all([...this.links.values()].flat().map((link) => link.start()));
    await Promise.all(this.near.splice(0).map((region) => region.start()));
  }

  async close(): Promise<void> {
    await Promise.all([...this.links.values()].flat().map((link) => link.close()));
  }

  /** The links of a store, made at the first call. */
  open(store: CacheStore): Link[] {
    const known = this.links.get(store);
    if (known !== undefined) return known;
    const settings = readStoreOptions(store.options, `The ${store.kind} store's options`);
    const links = (store.shards?.openers ?? [store.open.bind(store)]).map((open) => {
      const connection = open({
        failed: (error) => link.suspect(error),
        interrupted: () => link.interrupted(),
      });
      const link: Link = new Link(connection, store.kind, settings, this.clock, (problem) =>
        this.warn(store.kind, problem),
      );
      return link;
    });
    this.links.set(store, links);
    if (this.started) for (const link of links) void link.probe();
    return links;
  }
}
