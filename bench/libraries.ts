/* Each library behind a provider's method in a real Nest app, with a ttl and its best ordinary settings. */
import KeyvRedis from '@keyv/redis';

import { type INestApplicationContext, Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cacheable as TypeCacheable, CacheClear } from '@type-cacheable/core';
import { IoRedisAdapter } from '@type-cacheable/ioredis-adapter';
import { LRUCacheAdapter } from '@type-cacheable/lru-cache-adapter';
import { BentoCache, bentostore } from 'bentocache';
import { memoryDriver } from 'bentocache/drivers/memory';
import { redisDriver } from 'bentocache/drivers/redis';
import { type Cache, createCache } from 'cache-manager';
import { Redis } from 'ioredis';
import { Keyv } from 'keyv';
import { Loader, RedisCache } from 'layered-loader';
import { LRUCache } from 'lru-cache';
import {
  Cacheable,
  type CacheableOptions,
  CacheEvict,
  type CacheOptions,
  CachePut,
  CachingModule,
  redisStore,
} from 'nestjs-caching';
import type { Environment } from './suite.js';
import { type Find, TTL } from './workload.js';

export interface Query {
  id: number;
  locale: string;
  active: boolean;
}

export interface Service {
  find(id: number): Promise<unknown>;
  remove(id: number): Promise<unknown>;
  save?(id: number): Promise<unknown>;
  search?(query: Query): Promise<unknown>;
}

/** In memory, or on Redis if it is given an environment. */
export type Library = (load: Find, redis?: Environment, capacity?: number) => Promise<Service>;

export const CAPACITY = 10_000;

export function startApp(metadata: ModuleMetadata): Promise<INestApplicationContext> {
  @Module(metadata)
  class BenchModule {}
  return NestFactory.createApplicationContext(BenchModule, { logger: ['error'] });
}

export async function provide(service: Service): Promise<Service> {
  return (await startApp({ providers: [{ provide: 'service', useValue: service }] })).get(
    'service',
  );
}

/** Auto-pipelining helps many callers and slows a single one, so each suite picks what is best. */
export const redisOptions = { enableAutoPipelining: false };

export function connect({ redisPort }: Environment, options = redisOptions): Redis {
  return new Redis(redisPort, '127.0.0.1', options);
}

export function ours(options: CacheOptions = {}, lookup: CacheableOptions = {}): Library {
  return async (load, redis, maxEntries = CAPACITY) => {
    class Users implements Service {
      @Cacheable('users', lookup)
      async find(id: number): Promise<unknown> {
        return await load(id);
      }

      @Cacheable('searches')
      async search({ id }: Query): Promise<unknown> {
        return await load(id);
      }

      @CacheEvict('users')
      async remove(_id: number): Promise<void> {}

      @CachePut('users')
      async save(id: number): Promise<unknown> {
        return await load(id);
      }
    }
    // It batches by itself, so its client needs no auto-pipelining.
    const store =
      redis &&
      redisStore(() => connect(redis, { enableAutoPipelining: false }), {
        prefix: redis.prefix,
        timeout: '5s',
      });
    const defaults = {
      ttl: TTL,
      maxEntries: redis && !options.near ? undefined : maxEntries,
      store,
      ...options,
    };
    return (
      await startApp({ imports: [CachingModule.forRoot({ defaults })], providers: [Users] })
    ).get(Users);
  };
}

function keyv(redis: Environment | undefined): Keyv {
  if (redis)
    return new Keyv(new KeyvRedis(`redis://127.0.0.1:${redis.redisPort}`), {
      namespace: redis.prefix,
      useKeyPrefix: false,
    });
  // Bounded, with no serializing and so no copying.
  return Object.assign(new Keyv({ store: new LRUCache({ max: CAPACITY }) }), {
    serialize: undefined,
    deserialize: undefined,
  });
}

function wrapping(cache: Cache, load: Find): Service {
  return {
    find: (id) => cache.wrap(`${id}`, () => load(id)),
    search: (query) => cache.wrap(JSON.stringify(query), () => load(query.id)),
    remove: (id) => cache.del(`${id}`),
    save: async (id) => cache.set(`${id}`, await load(id)),
  };
}

export const PEERS: Record<string, Library> = {
  'cache-manager': (load, redis) =>
    provide(wrapping(createCache({ ttl: TTL, stores: [keyv(redis)] }), load)),

  bentocache(load, redis, maxItems = CAPACITY) {
    const store = redis
      ? bentostore().useL2Layer(redisDriver({ connection: connect(redis) }))
      : bentostore().useL1Layer(memoryDriver({ maxItems, serialize: false }));
    const cache = new BentoCache({
      default: 'users',
      ttl: TTL,
      prefix: redis?.prefix,
      stores: { users: store },
    });
    return provide({
      find: (id) => cache.getOrSet({ key: `${id}`, factory: () => load(id) }),
      remove: (id) => cache.delete({ key: `${id}` }),
      save: async (id) => cache.set({ key: `${id}`, value: await load(id) }),
    });
  },

  'layered-loader'(load, redis, maxItems = CAPACITY) {
    const loader = new Loader<unknown>({
      inMemoryCache: redis ? undefined : { ttlInMsecs: TTL, maxItems },
      asyncCache:
        redis &&
        new RedisCache(connect(redis), { ttlInMsecs: TTL, json: true, prefix: redis.prefix }),
      dataSourceGetOneFn: (key) => load(Number(key)),
    });
    return provide({
      find: (id) => loader.get(`${id}`),
      remove: (id) => loader.invalidateCacheFor(`${id}`),
      save: async (id) => loader.forceSetValue(`${id}`, await load(id)),
    });
  },

  async '@type-cacheable/core'(load, redis, max = CAPACITY) {
    // The adapters declare older versions of these clients.
    const client = redis
      ? new IoRedisAdapter(connect(redis) as never)
      : new LRUCacheAdapter(new LRUCache({ max, ttl: TTL }) as never);
    const cacheKey = ([id]: unknown[]): string => `${redis?.prefix ?? ''}${id as number}`;
    class Users implements Service {
      @TypeCacheable({ client, cacheKey, ttlSeconds: TTL / 1_000 })
      async find(id: number): Promise<unknown> {
        return await load(id);
      }

      @CacheClear({ client, cacheKey })
      async remove(_id: number): Promise<void> {}
    }
    return (await startApp({ providers: [Users] })).get(Users);
  },
};

/** Makes a contender of each library. */
export function each<T>(
  libraries: Record<string, Library>,
  make: (library: Library) => T,
): Record<string, T> {
  return Object.fromEntries(
    Object.entries(libraries).map(([name, library]) => [name, make(library)]),
  );
}

export async function finder(service: Promise<Service>): Promise<Find> {
  const users = await service;
  return (id) => users.find(id);
}
