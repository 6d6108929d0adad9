/* The entry points that the core checks leave out. Most need an optional peer. */
import { equal } from 'node:assert/strict';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Test } from '@nestjs/testing';
import { CacheManager, CachingModule, type CachingModuleOptions } from 'nestjs-caching';
import { clsTransactions } from 'nestjs-caching/cls';
import { diskStore } from 'nestjs-caching/disk';
import { fromEhcacheXml } from 'nestjs-caching/ehcache';
import { memcachedStore } from 'nestjs-caching/memcached';
import { CachingMetricsModule } from 'nestjs-caching/otel';
import { typeOrmTransactions } from 'nestjs-caching/typeorm';

/** Inside the app, so that it is removed with it. */
const newFolder = () => resolve(mkdtempSync('data-'));

async function keepsAValue(options: CachingModuleOptions) {
  const imports = [CachingModule.forRoot(options), CachingMetricsModule];
  const app = await Test.createTestingModule({ imports }).compile();
  try {
    await app.init();
    const cache = app.get(CacheManager).getCache('books');
    await cache.put(1, 'Emma');
    equal(await cache.get(1), 'Emma');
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

  'the entry points that need a server load': async () => {
    for (const made of [memcachedStore, typeOrmTransactions, clsTransactions]) {
      equal(typeof made, 'function');
    }
  },
};
