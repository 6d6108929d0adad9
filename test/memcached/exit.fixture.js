// Uses the built package, closes its app, and must then end by itself.
import { createRequire } from 'node:module';
import { NestFactory } from '@nestjs/core';

const [loader, servers] = process.argv.slice(2);
const load = loader === 'require' ? createRequire(import.meta.url) : (name) => import(name);
const { CacheManager, CachingModule } = await load('nestjs-caching');
const { memcachedStore } = await load('nestjs-caching/memcached');

const caches = { rows: { store: memcachedStore(servers, { timeout: '1m' }) } };
const app = await NestFactory.createApplicationContext(
  { module: class App {}, imports: [CachingModule.forRoot({ caches })] },
  { logger: false, abortOnError: false },
);
const cache = app.get(CacheManager).getCache('rows');
console.log(await cache.getOrLoad('key', async () => 'value'));
await cache.clear().catch(() => undefined);
await app.close();
