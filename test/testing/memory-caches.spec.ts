import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { CacheManager, CachingModule, type CachingModuleOptions, redisStore } from 'nestjs-caching';
import { diskStore } from 'nestjs-caching/disk';
import { manualClock, useMemoryCaches } from 'nestjs-caching/testing';
import { temporaryFolders } from '../disk/folders.js';
import { closeAfterTest } from '../support/app.js';

const newFolder = temporaryFolders();

it.each([
  ['forRoot', (options: CachingModuleOptions) => CachingModule.forRoot(options)],
  ['forRootAsync', (options) => CachingModule.forRootAsync({ useFactory: async () => options })],
])('moves every cache to memory, with %s', async (_, root) => {
  const createClient = jest.fn<() => any>();
  const path = join(newFolder(), 'cache');
  const imports = [
    root({
      defaults: { store: redisStore(createClient), ttl: '10m' },
      caches: { inherits: {}, near: { store: redisStore(createClient), near: true } },
      createUnknownCaches: true,
    }),
    CachingModule.forFeature({ caches: { feature: { store: diskStore({ path }) } } }),
  ];
  const clock = manualClock();
  const app = await useMemoryCaches(Test.createTestingModule({ imports }), { clock }).compile();
  await closeAfterTest(app).init();

  for (const name of ['inherits', 'near', 'feature', 'later']) {
    const cache = app.get(CacheManager).getCache(name);
    expect(cache.health()).toEqual({ store: 'memory', status: 'up' });
    await cache.put(1, 'value');
    clock.advance('9m');
    expect(await cache.get(1)).toBe('value');
    clock.advance(60_000);
    expect(await cache.get(1)).toBeUndefined();
  }
  expect(createClient).not.toHaveBeenCalled();
  expect(existsSync(path)).toBe(false);
});

it("keeps the app's own clock unless given one", async () => {
  const clock = manualClock();
  const imports = [CachingModule.forRoot({ clock, defaults: { ttl: '1h' } })];
  const app = await useMemoryCaches(Test.createTestingModule({ imports }), {
    clock: undefined,
  }).compile();
  const cache = closeAfterTest(app).get(CacheManager).getCache('users');
  await cache.put(1, 'value');
  clock.advance('1h');
  expect(await cache.has(1)).toBe(false);
});

it('explains wrong arguments', () => {
  expect(() => useMemoryCaches({} as any)).toThrow('before compile()');
  expect(() => manualClock().advance('soon')).toThrow('advance() must be milliseconds');
});
