/* Builds the backends of one app, and owns its connections: one for each server of each store object. */
import type { Clock } from '../options/clock.js';
import type { CacheStore } from '../stores/cache-store.js';
import { readStoreOptions } from '../stores/store-options.js';
import { CachingError, quote } from '../util/errors.js';
import type { ClassRegistry } from '../values/index.js';
import type { BackendContext } from './backend-context.js';
import type { Backend } from './backend.js';
import { MemoryBackend } from './memory/memory-backend.js';
import { NearBackend } from './near/near-backend.js';
import { overall } from './remote/connection/breaker.js';
import { Link } from './remote/connection/link.js';
import { Payloads } from './remote/payload.js';
import { type Placement, Server } from './remote/server.js';
import { ShardedBackend } from './remote/sharded-backend.js';

/** How this process finds a cache's store. */
export interface StoreHealth {
  /** Its kind, such as `'memory'` or `'redis'`. */
  store: string;
  /** `'degraded'` means that only some of its servers answer, or that operations such as writes are refused. */
  status: 'up' | 'degraded' | 'down';
}

/** @internal */
export class Stores {
  private readonly serversOf = new Map<CacheStore, Server[]>();
  private readonly storeOfCache = new Map<string, CacheStore>();
  private readonly near: NearBackend[] = [];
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
    const remotes = servers.map((server) => server.open(payloads, context));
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

  storeOf(cache: string): CacheStore | undefined {
    return this.storeOfCache.get(cache);
  }

  health(store: CacheStore | undefined): StoreHealth {
    if (store === undefined) return { store: 'memory', status: 'up' };
    return { store: store.kind, status: overall(this.open(store).map(({ link }) => link.status)) };
  }

  /** The servers of every store that has been opened. */
  servers(): Server[] {
    return [...this.serversOf.values()].flat();
  }

  /** Connects. This is left until the app is whole, so that a failed boot leaves no socket open. */
  async start(): Promise<void> {
    this.started = true;
    await Promise.all(this.servers().map(({ link }) => link.start()));
    await Promise.all(this.near.splice(0).map((backend) => backend.start()));
  }

  async close(): Promise<void> {
    await Promise.all(this.servers().map((server) => server.close()));
  }

  /** The servers of a store, linked at the first call. */
  open(store: CacheStore): Server[] {
    const known = this.serversOf.get(store);
    if (known !== undefined) return known;
    const { clock, classes } = this;
    const settings = readStoreOptions(store.options, `The ${store.kind} store's options`);
    const report = (problem: unknown): void => this.warn(store.kind, problem);
    const servers = (store.shards?.openers ?? [store.open.bind(store)]).map((open, index) => {
      const connection = open({
        failed: (error) => link.suspect(error),
        interrupted: () => link.interrupted(),
      });
      const name = store.shards?.names[index] ?? '';
      const link: Link = new Link(connection, store.kind, name, settings, clock, report);
      return new Server(store, link, { clock, classes, report });
    });
    this.serversOf.set(store, servers);
    if (this.started) for (const { link } of servers) void link.probe();
    return servers;
  }
}
