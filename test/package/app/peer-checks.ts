/* The entry points that the core checks leave out. Most need an optional peer. */
import { equal, match, throws } from 'node:assert/strict';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Test } from '@nestjs/testing';
import { CacheManager, CachingModule, type CachingModuleOptions } from 'nestjs-caching';
import { clsTransactions } from 'nestjs-caching/cls';
import { diskStore } from 'nestjs-caching/disk';
import { fromEhcacheXml } from 'nestjs-caching/ehcache';
import { memcachedStore } from 'nestjs-caching/memcached';
import { mongooseChanges } from 'nestjs-caching/mongoose';
import { mysql2Changes } from 'nestjs-caching/mysql2';
import { CachingMetricsModule, CachingTracesModule } from 'nestjs-caching/otel';
import { pgChanges } from 'nestjs-caching/pg';
import { postgresChanges, postgresChangesSql } from 'nestjs-caching/postgres';
import { observePrisma, prismaChanges } from 'nestjs-caching/prisma';
import { assertFreshCaches, useVerifiedCaches } from 'nestjs-caching/testing';
import { typeOrmChanges, typeOrmTransactions } from 'nestjs-caching/typeorm';

/** Inside the app, so that it is removed with it. */
const newFolder = () => resolve(mkdtempSync('data-'));

async function keepsAValue(options: CachingModuleOptions) {
  const imports = [CachingModule.forRoot(options), CachingMetricsModule, CachingTracesModule];
  const app = await useVerifiedCaches(Test.createTestingModule({ imports })).compile();
  try {
    await app.init();
    const cache = app.get(CacheManager).getCache('books');
    await cache.put(1, 'Emma');
    equal(await cache.get(1), 'Emma');
    await cache.put(2, 'Persuasion', { dependsOn: 'books' });
    await app.get(CacheManager).invalidate('books');
    equal(await cache.has(2), false);
    await assertFreshCaches(app);
  } finally {
    await app.close();
  }
}

export const peerChecks: Record<string, () => Promise<void>> = {
  'the disk store keeps a value': () =>
    keepsAValue({ caches: { books: { store: diskStore({ path: newFolder() }) } } }),

  'ehcache.xml configures the module': async () => {
    const path = join(newFolder(), 'ehcache.xml');
    writeFileSync(path, '<ehcache><cache name="books" maxEntriesLocalHeap="10"/></ehcache>');
    await keepsAValue(fromEhcacheXml(path));
  },

  'the sources of drivers load without their drivers, and check what they are given': async () => {
    for (const source of [pgChanges, mysql2Changes, mongooseChanges])
      throws(() => source({}), { code: 'INVALID_OPTION' });
    await keepsAValue({ defaults: { track: 'rows' } });
  },

  'the entry points that need a server load': async () => {
    match(postgresChangesSql(['books']), /CREATE TRIGGER/);
    const sources = [typeOrmChanges, observePrisma, prismaChanges, postgresChanges];
    for (const made of [memcachedStore, typeOrmTransactions, clsTransactions, ...sources]) {
      equal(typeof made, 'function');
    }
  },
};
