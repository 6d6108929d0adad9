import type { CachingError } from '../errors.js';
import type { Clock } from '../options/clock.js';
import type { ClassRegistry } from '../values/index.js';
import type { CacheStore } from './cache-store.js';
import { MemoryRegion } from './memory/memory-region.js';
import { NearRegion } from './near/near-region.js';
import type { RegionContext } from './region-context.js';
import type { Region } from './region.js';
import { Link } from './shared/link.js';
import { OutageRegion } from './shared/outage-region.js';
import { Payloads } from './shared/payload.js';
import { SharedRegion } from './shared/shared-region.js';
import { readStoreOptions } from './store-options.js';

/** Builds the regions of one app, and owns its connections: one for each store object. */
export class Stores {
  private readonly links = new Map<CacheStore, Link>();
  private readonly near: NearRegion[] = [];
  private started = false;

  constructor(
    private readonly clock: Clock,
    private readonly classes: ClassRegistry,
    private readonly warn: (store: string, problem: CachingError) => void,
  ) {}

  region(store: CacheStore | undefined, near: boolean, context: RegionContext): Region {
    if (store === undefined) return new MemoryRegion(context);
    const link = this.links.get(store) ?? this.open(store);
    const payloads = new Payloads(link.settings, this.classes);
    const remote = new OutageRegion(new SharedRegion(link, payloads, context), context);
    if (!near) return remote;
    const region = new NearRegion(remote, context);
    if (this.started) void region.start();
    else this.near.push(region);
    return region;
  }

  /** Connects. This is left until the app is whole, so that a failed boot leaves no socket open. */
  async start(): Promise<void> {
    this.started = true;
    await Promise.all(Array.from(this.links.values(), (link) => link.start()));
    await Promise.all(this.near.splice(0).map((region) => region.start()));
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.links.values(), (link) => link.close()));
  }

  private open(store: CacheStore): Link {
    const settings = readStoreOptions(store.options, `The ${store.kind} store's options`);
    const connection = store.open({ failed: (error) => link.suspect(error) });
    const link = new Link(connection, store.kind, settings, this.clock, (problem) =>
      this.warn(store.kind, problem),
    );
    this.links.set(store, link);
    return link;
  }
}
