import { Injectable } from '@nestjs/common';
import { Cache, Cacheable, InjectCache } from 'nestjs-caching';
import { boot, gate, manualClock } from '../support/app.js';

describe('CacheManager', () => {
  it('lists declared caches and those made on demand', async () => {
    const { manager } = await boot({
      caching: { caches: { users: {} }, createUnknownCaches: true },
    });
    expect(manager.getCache('__proto__').name).toBe('__proto__');
    expect(manager.cacheNames).toEqual(['users', '__proto__']);
  });

  it('gives the cache that @InjectCache gives', async () => {
    @Injectable()
    class Consumer {
      constructor(@InjectCache('users') readonly cache: Cache) {}
    }
    const { get, manager } = await boot({ providers: [Consumer] });
    expect(get(Consumer).cache).toBe(manager.getCache('users'));
  });

  it.each([
    ['usres', 'UNKNOWN_CACHE'],
    ['', 'INVALID_OPTION'],
    [undefined, 'INVALID_OPTION'],
  ])('refuses the name %p', async (name, code) => {
    const { manager } = await boot({ caching: { caches: { users: {} } } });
    expect(() => manager.getCache(name as string)).toThrow(expect.objectContaining({ code }));
    expect(manager.cacheNames).toEqual(['users']);
  });

  it('clears every cache of its own app', async () => {
    const [one, other] = [(await boot()).manager, (await boot()).manager];
    const caches = [one.getCache('a'), one.getCache('b'), other.getCache('a')];
    for (const cache of caches) await cache.put('key', 1);
    await one.clearAll();
    expect(caches.map((cache) => cache.stats().size)).toEqual([0, 0, 1]);
  });
});

describe('stats()', () => {
  it('starts at zero, and gives figures that stay as they were', async () => {
    const cache = (await boot()).manager.getCache('items');
    const before = cache.stats();
    await cache.getOrLoad('key', () => 1);
    await cache.clear();
    expect(before).toStrictEqual({
      dropped: 0,
      checks: 0,
      findings: 0,
      hits: 0,
      misses: 0,
      loads: 0,
      loadTime: 0,
      puts: 0,
      evictions: { explicit: 0, tag: 0, clear: 0, dependency: 0, expired: 0, capacity: 0 },
      errors: 0,
      size: 0,
    });
  });

  it('counts decorated and direct reads together, but not has()', async () => {
    @Injectable()
    class Users {
      @Cacheable('users')
      find(id: number): number {
        return id;
      }
    }
    const { get, manager } = await boot({ providers: [Users] });
    const cache = manager.getCache('users');
    for (const id of [1, 1, 1, 2]) get(Users).find(id);
    for (const id of [1, 3]) await Promise.all([cache.get(id), cache.has(id)]);
    expect(cache.stats()).toMatchObject({ hits: 3, misses: 3, loads: 2, puts: 2, size: 2 });
  });

  it('counts a shared load once, and times failed loads too', async () => {
    const clock = manualClock();
    const cache = (await boot({ caching: { clock } })).manager.getCache('items');
    const [good, bad] = [gate(), gate()];
    const calls = [good, good, good].map((load) => cache.getOrLoad('good', () => load));
    const failing = cache.getOrLoad('bad', () => bad);
    clock.advance(40);
    good.open();
    await Promise.all(calls);
    clock.advance(20);
    bad.fail(new Error('down'));
    await expect(failing).rejects.toThrow('down');
    expect(cache.stats()).toMatchObject({ misses: 4, loads: 2, loadTime: 100, puts: 1, errors: 0 });
  });

  it('counts evictions by cause', async () => {
    const clock = manualClock();
    const { manager } = await boot({ caching: { clock, defaults: { maxEntries: 2, ttl: '1s' } } });
    const cache = manager.getCache('items');
    for (const key of 'abcde') await cache.put(key, 1);
    clock.advance(1_000);
    await cache.get('e');
    await cache.evict('absent');
    await cache.evictTags(['x', 'y']);
    await cache.clear();
    expect(cache.stats().evictions).toEqual({
      capacity: 3,
      expired: 1,
      explicit: 1,
      tag: 2,
      clear: 1,
      dependency: 0,
    });
  });
});
