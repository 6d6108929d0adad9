import { Injectable } from '@nestjs/common';
import { Redis } from 'ioredis';
import {
  Cacheable,
  CacheEvict,
  type CacheOptions,
  CachePut,
  redisStore,
  type StoreOptions,
} from 'nestjs-caching';
import { createClient } from 'redis';
import { boot, gate } from '../support/app.js';
import { HOST, until } from '../support/servers/process.js';
import { startProxy, type TcpProxy } from '../support/servers/proxy.js';
import { type RedisServer, startRedis } from '../support/servers/redis.js';

/** Both reconnect promptly, so that the tests need not wait out a back-off. */
export const CLIENTS = {
  'node-redis': (port: number) =>
    createClient({ socket: { host: HOST, port, reconnectStrategy: () => 20 } }),
  ioredis: (port: number) => new Redis({ host: HOST, port, retryStrategy: () => 20 }),
};
export type ClientName = keyof typeof CLIENTS;
export const CLIENT_NAMES = Object.keys(CLIENTS) as ClientName[];

/** Rows that all apps of a test share. Each is 'old' until it is written. */
type Table = Map<number, string>;

@Injectable()
export class Rows {
  table!: Table;
  loads = 0;
  private door?: Promise<void>;

  /** The next load reads its row, and then waits for the gate. */
  pauseNextLoad() {
    return (this.door = gate());
  }

  @Cacheable('rows', { tags: ({ args }) => (args[0] === 1 ? ['first'] : []) })
  async find(id: number) {
    const { door } = this;
    const value = this.table.get(id) ?? 'old';
    this.door = undefined;
    this.loads++;
    await door;
    return value;
  }

  @CachePut('rows', { key: '#id' })
  async put(id: number, value = 'new') {
    this.table.set(id, value);
    return value;
  }

  @CacheEvict('rows', { key: '#id' })
  async evict(id: number, value = 'new') {
    this.table.set(id, value);
  }

  /** Only row 1 has the tag. */
  @CacheEvict('rows', { tags: ['first'] })
  async tag(id: number, value = 'new') {
    this.table.set(id, value);
  }

  @CacheEvict('rows', { allEntries: true })
  async clear(id: number, value = 'new') {
    this.table.set(id, value);
  }
}

export const WRITES = ['put', 'evict', 'tag', 'clear'] as const;

export interface AppOptions extends CacheOptions, Pick<StoreOptions, 'timeout'> {
  client?: ClientName;
}

export type App = Awaited<ReturnType<typeof startApp>>;

async function startApp(port: number, table: Table, options: AppOptions) {
  const { client = 'node-redis', timeout = '5s', ...cacheOptions } = options;
  const store = redisStore(() => CLIENTS[client](port), { timeout });
  const booted = await boot({
    caching: { caches: { rows: { store, ...cacheOptions } } },
    providers: [Rows],
  });
  const errors: any[] = [];
  booted.manager.on('error', ({ error }) => errors.push(error));
  const rows = Object.assign(booted.get(Rows), { table });
  return { ...booted, rows, errors, cache: booted.manager.getCache('rows') };
}

/** Gives each test a server of its own. */
export function useRedis() {
  let table: Table;
  const proxies: TcpProxy[] = [];
  const servers: RedisServer[] = [];
  const world = {
    server: undefined! as RedisServer,
    app: (options: AppOptions = {}) => startApp(world.server.port, table, options),
    /** An app whose connections, and nobody else's, go through a proxy. */
    async appBehindProxy(options: AppOptions = {}) {
      const proxy = await startProxy(world.server.port);
      proxies.push(proxy);
      return { ...(await startApp(proxy.port, table, options)), proxy };
    },
    keys: async () => (await world.server.command<string[]>('KEYS', '*')).sort(),
  };
  beforeEach(async () => {
    table = new Map();
    servers.push((world.server = await startRedis()));
  });
  afterEach(() => world.server.thaw());
  // Not after each test, since its apps are closed later than that.
  afterAll(() => Promise.all([...proxies, ...servers].map((running) => running.stop())));
  return world;
}

/** Waits until the app stores and hits again. */
export function untilCaching({ cache }: App) {
  return until(async () => (await cache.put('sign', 'of life'), cache.has('sign')));
}

/** Drops the connections, and refuses new ones until the returned function is called. */
export function cutOff(proxy: TcpProxy) {
  proxy.refusing = true;
  proxy.cut();
  return () => void (proxy.refusing = false);
}

/** The promise's result, or 'still waiting'. */
export async function within<T>(milliseconds: number, promise: Promise<T>) {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((resolve) => (timer = setTimeout(resolve, milliseconds)));
  return Promise.race([promise, late.then(() => 'still waiting')]).finally(() =>
    clearTimeout(timer),
  );
}
