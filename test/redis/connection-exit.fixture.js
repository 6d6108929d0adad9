// Run as a child process, on the built package. It must end with no call of process.exit().
import { text } from 'node:stream/consumers';
import { Test } from '@nestjs/testing';
import { Redis as Redis6 } from 'ioredis';
import { Redis as Redis5 } from 'ioredis5';
import { Cacheable, CacheManager, CachingModule, redisStore } from 'nestjs-caching';
import * as redis6 from 'redis';
import * as redis4 from 'redis4';
import * as redis5 from 'redis5';

const [scenario, url] = process.argv.slice(2);

const factories = [
  ...[redis4, redis5, redis6].map((redis) => () => redis.createClient({ url })),
  ...[Redis5, Redis6].map((Redis) => () => new Redis(url)),
];
const caches = Object.fromEntries(
  factories.map((make, index) => [`c${index}`, { store: redisStore(make), near: true }]),
);

class Users {
  async find() {}
}
const plain = Object.getOwnPropertyDescriptor(Users.prototype, 'find');
const decorator = Cacheable(scenario === 'failed-compile' ? 'unknown' : 'c0');
Object.defineProperty(
  Users.prototype,
  'find',
  Reflect.decorate([decorator], Users.prototype, 'find', plain),
);

try {
  const app = await Test.createTestingModule({
    imports: [CachingModule.forRoot({ caches })],
    providers: [Users],
  }).compile();
  app.useLogger(false);
  await app.init();
  const manager = app.get(CacheManager);
  const loadAll = (key) =>
    Promise.all(
      Object.keys(caches).map((name) => manager.getCache(name).getOrLoad(key, () => 'loaded')),
    );
  console.log(...new Set(await loadAll(1)));
  // The test may freeze the server before it lets this go on.
  await text(process.stdin);
  await loadAll(2);
  await app.close();
} catch (error) {
  console.log(error.code ?? error);
}
