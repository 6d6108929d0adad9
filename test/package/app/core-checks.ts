/* What works with no optional peer. */
import { equal, match, notEqual, ok } from 'node:assert/strict';
import type { INestApplication } from '@nestjs/common';
import { LazyModuleLoader, NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { CacheManager, CachingModule, redisStore } from 'nestjs-caching';
import { manualClock, useMemoryCaches } from 'nestjs-caching/testing';
import { AppModule, UsersModule } from './app.module.js';
import { defineLazyModule } from './lazy.module.js';
import {
  type FactoryMade,
  nextRun,
  RatesClient,
  RegionsService,
  ScopedClient,
  User,
  UsersService,
} from './providers.js';
import { scanChecks } from './scan-checks.js';

type Send = (
  path: string,
  init?: RequestInit,
) => Promise<{ status: number; cacheStatus: string | null; body: string }>;

function inApp(check: (app: INestApplication, send: Send) => Promise<void>) {
  return async () => {
    const app = await NestFactory.create(AppModule, { logger: ['error'], abortOnError: false });
    try {
      await app.listen(0, '127.0.0.1');
      const url = await app.getUrl();
      await check(app, async (path, init) => {
        const response = await fetch(url + path, init);
        const cacheStatus = response.headers.get('cache-status');
        return { status: response.status, cacheStatus, body: await response.text() };
      });
    } finally {
      await app.close();
    }
  };
}

async function isCached(read: () => Promise<unknown>) {
  equal(await read(), await read());
}

export const coreChecks: Record<string, () => Promise<void>> = {
  ...scanChecks,

  'a class provider reads, puts and evicts': inApp(async (app) => {
    const users = app.get(UsersService);
    await isCached(async () => (await users.find(1)).run);
    ok((await users.find(1)) instanceof User);
    await users.save(new User(1, -1));
    equal((await users.find(1)).run, -1);
    await users.remove(1);
    notEqual((await users.find(1)).run, -1);
  }),

  '@InjectCache gives the cache that the methods use': inApp(async (app) => {
    const users = app.get(UsersService);
    await users.cache.put(2, new User(2, -2));
    equal((await users.find(2)).run, -2);
  }),

  'request-scoped providers and controllers are cached': inApp(async (app, send) => {
    equal((await send('/scoped/provider')).status, 200);
    await isCached(async () => (await send('/scoped/provider')).body);
    await isCached(async () => (await send('/scoped/handler')).body);
    equal((await send('/scoped/handler')).cacheStatus, 'nestjs-caching; hit');
  }),

  'what factories make is cached': inApp(async (app) => {
    await isCached(() => app.get<FactoryMade>('singleton').read('a'));
    await isCached(async () => (await app.resolve<FactoryMade>('per-request')).read('b'));
  }),

  'advice caches providers that have no decorators': inApp(async (app) => {
    await isCached(() => app.get(RatesClient).rate('EUR'));
    await isCached(async () => (await app.resolve(ScopedClient)).rate('CHF'));
  }),

  'warm-up runs at the start': inApp(async (app) => {
    const now = nextRun();
    ok((await app.get(RegionsService).list()) < now);
  }),

  'a lazy module brings its caches, and is warmed': inApp(async (app) => {
    const { ReportsModule, ReportsService } = defineLazyModule();
    const reports = (await app.get(LazyModuleLoader).load(() => ReportsModule)).get(ReportsService);
    ok(await reports.cache.has('warm'));
    await isCached(() => reports.read('cold'));
  }),

  'a handler sees its request, and sets Cache-Status': inApp(async (app, send) => {
    const page = (language: string) =>
      send('/pages/7', { headers: { 'accept-language': language } });
    const [first, second, other] = [await page('en'), await page('en'), await page('de')];
    equal(JSON.parse(first.body).id, 7);
    equal(first.cacheStatus, 'nestjs-caching; fwd=miss');
    equal(second.cacheStatus, 'nestjs-caching; hit');
    equal(second.body, first.body);
    notEqual(other.body, first.body);
  }),

  'the admin routes report and evict, behind their guard': inApp(async (app, send) => {
    const admin = (path: string, method = 'GET') =>
      send(path, { method, headers: { 'x-role': 'admin' } });
    const { cache } = app.get(UsersService);
    equal((await send('/caches')).status, 403);
    equal((await send('/ops/caches')).status, 200);
    match((await admin('/caches')).body, /UsersService\.find/);
    match((await admin('/caches-dashboard')).body, /<html/);
    equal((await admin('/caches/missing')).status, 404);
    equal(JSON.parse((await admin('/caches/users')).body).settings.ttl, 600_000);
    equal(JSON.parse((await admin('/caches/regions')).body).settings.ttl, 3_600_000);

    for (const path of ['/users/entries/a%2Fb', '/users/entries/-?key=a%2Fb', '/users', '']) {
      await cache.put('a/b', 1);
      equal((await admin(`/caches${path}`, 'DELETE')).status, 204, path);
      equal(await cache.has('a/b'), false, path);
    }
    equal((await admin('/caches/', 'DELETE')).status, 400);
  }),

  'useMemoryCaches replaces the store and the clock': async () => {
    const store = redisStore(() => {
      throw new Error('The store was opened.');
    });
    const root = CachingModule.forRootAsync({ useFactory: () => ({ defaults: { store } }) });
    const clock = manualClock();
    const builder = Test.createTestingModule({ imports: [root, UsersModule] });
    const app = await useMemoryCaches(builder, { clock }).compile();
    try {
      await app.init();
      const cache = app.get(CacheManager).getCache('users');
      await app.get(UsersService).find(1);
      equal(await cache.has(1), true);
      clock.advance('10m');
      equal(await cache.has(1), false);
    } finally {
      await app.close();
    }
  },
};
