// An app whose Redis has become a replica, and which evicts as its client is replaced.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { CacheManager, CachingModule, redisStore } from 'nestjs-caching';
import { createClient } from 'redis';

const store = redisStore(() => createClient({ url: process.argv[2] }));
const root = { module: class Root {}, imports: [CachingModule.forRoot({ defaults: { store } })] };
const app = await NestFactory.createApplicationContext(root, { logger: false });
const cache = app.get(CacheManager).getCache('rows');
let refused = 0;
for (let turn = 0; turn < 200; turn++) {
  await cache.evict(turn).catch(() => refused++);
  await sleep(10);
}
await app.close();
console.log(`${refused} refused`);
