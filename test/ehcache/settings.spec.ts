import { readdirSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { folderOf } from '../../lib/integrations/ehcache/disk.js';
import { parseXml } from '../../lib/integrations/ehcache/xml.js';
import { boot, manualClock } from '../support/app.js';
import { folder, read, xml } from './support.js';

afterEach(() => {
  jest.restoreAllMocks();
  delete process.env.TEST_CACHE_TTL;
});

describe('settings', () => {
  it('lets a cache inherit nothing from the default cache', () => {
    const { defaults, caches } = read(
      xml('<defaultCache timeToLiveSeconds="5" overflowToDisk="true"/><cache name="a"/>'),
    );
    expect(defaults).toMatchObject({ ttl: 5_000, near: true, store: { kind: 'disk' } });
    expect(caches!.a).toEqual({
      ttl: Infinity,
      idle: Infinity,
      maxEntries: Infinity,
      maxBytes: Infinity,
      policy: 'lru',
      store: false,
      near: false,
    });
  });

  it.each([
    [
      'eternal=" TRUE " timeToLiveSeconds="1" timeToIdleSeconds="1"',
      { ttl: Infinity, idle: Infinity },
    ],
    ['timeToLiveSeconds="${test.cache.ttl}" timeToIdleSeconds=" 2 "', { ttl: 7_000, idle: 2_000 }],
    ['maxElementsInMemory="3" memoryStoreEvictionPolicy="Lfu"', { maxEntries: 3, policy: 'lfu' }],
    ['maxEntriesLocalHeap="0" maxBytesLocalHeap="2M"', { maxEntries: Infinity, maxBytes: 2 ** 21 }],
    ['overflowToDisk="false" diskPersistent="true"', { near: true }],
  ])('reads %s', (attributes, expected) => {
    process.env.TEST_CACHE_TTL = '7';
    expect(read(xml(`<cache name="a" ${attributes}/>`)).caches!.a).toMatchObject(expected);
  });

  it('divides a pool', () => {
    const body = '<cache name="a" maxBytesLocalHeap="50%"/><cache name="b"/><cache name="c"/>';
    const { caches } = read(xml(body, 'maxBytesLocalHeap="1k"'));
    expect(Object.values(caches!).map((cache) => cache.maxBytes)).toEqual([512, 256, 256]);
  });

  it.each([
    ['java.io.tmpdir', tmpdir()],
    ['${user.home}/a', join(homedir(), 'a')],
    ['user.dir\\a', join(process.cwd(), 'a')],
  ])('keeps each cache in its own folder under %s', (path, base) => {
    const store = parseXml('', `<diskStore path="${path}"/>`);
    const folders = ['../..', 'a/b', 'a:b', 'default', undefined].map((name) =>
      folderOf(store, name),
    );
    expect(new Set(folders).size).toBe(5);
    expect(new Set(folders.map(dirname))).toEqual(new Set([base]));
  });

  it('warns once of what it ignores, and once of replication', () => {
    const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
    read(
      xml(`<cache name="a" copyOnRead="true"><searchable/></cache>
        <cache name="b" copyOnRead="true"><cacheEventListenerFactory class="RMICacheReplicatorFactory"/></cache>`),
    );
    expect(warn.mock.calls).toEqual([
      [expect.stringContaining(': copyOnRead, <searchable>.')],
      [expect.stringContaining('replication is not carried over ("b")')],
    ]);
  });
});

describe('an app', () => {
  it('expires entries, and takes any name as data', async () => {
    const clock = manualClock();
    const options = read(xml('<cache name="__proto__" timeToLiveSeconds="2"/>'));
    const { manager } = await boot({ caching: { ...options, clock } });
    const cache = manager.getCache('__proto__');
    await cache.put('k', 1);
    expect(await cache.get('k')).toBe(1);
    clock.advance(2_001);
    expect(await cache.get('k')).toBeUndefined();
    expect(() => manager.getCache('other')).toThrow(/no cache "other"/);
  });

  it('overflows to disk, and keeps only persistent caches across a restart', async () => {
    const content = xml(`<diskStore path="${folder}/data"/>
      <cache name="kept" maxElementsInMemory="1" diskPersistent="true"/>
      <cache name="swap" maxEntriesLocalHeap="1"><persistence strategy="localTempSwap"/></cache>`);
    const first = await boot({ caching: read(content) });
    for (const name of ['kept', 'swap']) {
      const cache = first.manager.getCache(name);
      for (const key of ['a', 'b', 'c']) await cache.put(key, key);
      for (const key of ['a', 'b', 'c']) expect(await cache.get(key)).toBe(key);
    }
    expect(readdirSync(join(folder, 'data'))).toHaveLength(2);
    await first.app.close();

    const { manager } = await boot({ caching: read(content) });
    expect(await manager.getCache('kept').get('a')).toBe('a');
    expect(await manager.getCache('swap').get('a')).toBeUndefined();
  });
});
