import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import {
  cacheManagerStore,
  redisStore,
  type Cache,
  Cacheable,
  CacheEvict,
  type CacheManager,
  type CacheOptions,
  CachePut,
  type CachingModuleOptions,
} from 'nestjs-caching';
import { memcachedStore } from 'nestjs-caching/memcached';
import { diskStore } from 'nestjs-caching/disk';

import { createCache } from 'cache-manager';
import { createClient } from 'redis';
import { temporaryFolders } from '../disk/folders.js';
import { boot, gate, type Gate } from '../support/app.js';
import {
  describeMemcached,
  type MemcachedPool,
  startMemcachedPool,
} from '../support/servers/memcached.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';

/** The source of truth. A body reads it, and may then be held. */
export class Source {
  readonly values = new Map<unknown, unknown>();
  readonly runs: string[] = [];
  private readonly holds = new Map<string, { reached: Gate; door: Gate }>();

  count(method: string) {
    return this.runs.filter((run) => run === method).length;
  }

  /** Holds the next run of a method, after it has read. */
  hold(method: string) {
    const hold = { reached: gate(), door: gate() };
    this.holds.set(method, hold);
    return { reached: hold.reached, release: () => hold.door.open() };
  }

  async ran<T>(method: string, value: T): Promise<T> {
    this.runs.push(method);
    const hold = this.holds.get(method);
    this.holds.delete(method);
    hold?.reached.open();
    await hold?.door;
    return value;
  }

  read(method: string, id: unknown): Promise<any> {
    const value = this.values.has(id) ? this.values.get(id) : 'old';
    return value instanceof Error
      ? this.ran(method, value).then((error) => Promise.reject(error))
      : this.ran(method, value);
  }
}

@Injectable()
export class Nested {
  constructor(readonly source: Source) {}

  @Cacheable('inner', { tags: ['rows'], dependsOn: ({ args }) => `row:${args[0]}` })
  async inner(id: number) {
    return this.source.read('inner', id);
  }

  @Cacheable('middle')
  async middle(id: number) {
    return this.source.ran('middle', await this.inner(id));
  }

  @Cacheable('outer')
  async outer(id: number) {
    return this.source.ran('outer', await this.middle(id));
  }

  @CachePut('inner', { key: '#id', tags: ['rows'] })
  async put(id: number, value: unknown) {
    this.source.values.set(id, value);
    return value;
  }

  @CacheEvict('inner')
  async evict(_id: number) {}
}

export async function start(
  caching: CachingModuleOptions,
  providers: any[] = [],
  source = new Source(),
) {
  const app = await boot({
    caching,
    providers: [Nested, ...providers, { provide: Source, useValue: source }],
  });
  const warnings = () =>
    app.logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
  return { ...app, source, warnings, nested: app.get(Nested) };
}

/** Runs a suite on every kind of store. The apps of one test share theirs, unless it is memory. */
export function onEveryStore(suite: (options: () => CacheOptions, kind: string) => void) {
  let prefix: string;
  beforeEach(() => void (prefix = randomUUID()));
  const timeout = '10s';

  describe('on memory', () => suite(() => ({}), 'memory'));
  describeRedis('on Redis', () => {
    let server: RedisServer;
    beforeAll(async () => void (server = await startRedis()));
    afterAll(() => server.stop());
    const store = () => redisStore(() => createClient({ url: server.url }), { prefix, timeout });
    describe('alone', () => suite(() => ({ store: store() }), 'redis'));
    describe('with near', () => suite(() => ({ store: store(), near: true }), 'near'));
  });
  describeMemcached('on memcached', () => {
    let pool: MemcachedPool;
    beforeAll(async () => void (pool = await startMemcachedPool(2)));
    afterAll(() => pool.stop());
    suite(() => ({ store: memcachedStore(pool.addresses, { prefix, timeout }) }), 'memcached');
  });
  describe('on disk', () => {
    const newFolder = temporaryFolders();
    let path: string;
    beforeEach(() => void (path = newFolder()));
    suite(() => ({ store: diskStore({ path, timeout }) }), 'disk');
  });
  describe('on cache-manager', () => {
    let backend: ReturnType<typeof createCache>;
    beforeEach(() => void (backend = createCache()));
    suite(() => ({ store: cacheManagerStore(backend, { timeout }) }), 'cache-manager');
  });
}

/** A load that tells its name only at its end, so that nothing but the journal guards it. */
export async function beginNamingLate(manager: CacheManager, cache: Cache, name: string) {
  const [reached, door] = [gate(), gate()];
  const load = cache.getOrLoad(name, async () => {
    reached.open();
    await door;
    manager.track(name);
    return 'old';
  });
  await reached;
  return async () => (door.open(), await load, cache.has(name));
}
