import { jest } from '@jest/globals';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { createCache } from 'cache-manager';
import { caching, multiCaching } from 'cache-manager5';
import { createCache as createCache6 } from 'cache-manager6';
import { Keyv } from 'keyv';
import { cacheManagerStore, CachingModule } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { bootOn, faultyKeyv, UNAVAILABLE, User, Users } from './support.js';

it("keeps entries in Nest's CACHE_MANAGER", async () => {
  const { get } = await boot({
    caching: false,
    imports: [
      CachingModule.forRootAsync({
        imports: [CacheModule.register()],
        inject: [CACHE_MANAGER],
        useFactory: (cache) => ({ defaults: { store: cacheManagerStore(cache) } }),
      }),
    ],
    providers: [Users],
  });
  const users = get(Users);

  await users.find(1);
  await users.find(1);
  expect(users.loads).toBe(1);
  expect(await get(CACHE_MANAGER).get('caching:users:1')).toEqual(expect.any(String));

  await users.rename(1, 'Grace');
  expect(await get(CACHE_MANAGER).get('caching:users:1')).toBeUndefined();
  expect((await users.find(1)).name).toBe('Grace');
});

it('gives the memory store of cache-manager 5 no ttl that overflows its timer', async () => {
  const managed = await caching('memory');
  const set = jest.spyOn(managed, 'set');
  const connection = cacheManagerStore(managed).open({ failed: () => undefined });
  const put = (ttl: number) => ({ key: 'a', expected: undefined, value: Buffer.from('x'), ttl });

  await connection.swap([put(2 ** 31 - 2), put(2 ** 31 - 1)]);

  expect(set.mock.calls.map(([, , ttl]) => ttl)).toEqual([2 ** 31 - 2, 0]);
});

describe.each<[string, () => any, string]>([
  ['5', () => caching('memory'), 'reset'],
  ['6', () => createCache6({ stores: [new Keyv()] }), 'clear'],
  ['7', () => createCache({ stores: [new Keyv()] }), 'clear'],
])('cache-manager %s', (_, create, wipe) => {
  it('keeps classes and built-in types', async () => {
    const { users } = await bootOn(await create());
    const [miss, hit] = [await users.find(1), await users.find(1)];

    expect(users.loads).toBe(1);
    expect(hit).toBeInstanceOf(User);
    expect(hit).not.toBe(miss);
    expect(hit).toEqual(miss);
  });

  it(`clears without ${wipe}(), and leaves other keys and caches`, async () => {
    const managed = await create();
    const wipes = [managed, managed.store ?? managed.stores[0]].map((it) => jest.spyOn(it, wipe));
    const { cache, manager } = await bootOn(managed);
    await managed.set('foreign', 'kept');
    await manager.getCache('other').put(1, 'kept');
    await cache.put(1, 'gone');

    await cache.clear();

    expect(await cache.get(1)).toBeUndefined();
    expect(await manager.getCache('other').get(1)).toBe('kept');
    expect(await managed.get('foreign')).toBe('kept');
    for (const spy of wipes) expect(spy).not.toHaveBeenCalled();
  });

  it("replaces somebody else's value under one of its keys", async () => {
    const managed = await create();
    await managed.set('caching:users:1', { name: 'foreign' });
    const { users } = await bootOn(managed);

    expect((await users.find(1)).name).toBe('Ada');
    await users.find(1);
    expect(users.loads).toBe(1);
  });
});

describe.each<[string, (options: any) => any]>([
  ['6', createCache6],
  ['7', createCache],
])('the tiers of cache-manager %s', (_, create) => {
  describe.each<[string, (last: Keyv) => object]>([
    ['two tiers', (last) => ({ stores: [new Keyv(), last] })],
    ['nonBlocking', (last) => ({ stores: [last], nonBlocking: true })],
    ['two nonBlocking tiers', (last) => ({ stores: [new Keyv(), last], nonBlocking: true })],
    ['a Cacheable', (last) => ({ stores: [{ primary: new Keyv(), secondary: last }] })],
  ])('%s', (_, optionsFor) => {
    it("sees another process's eviction", async () => {
      const { keyv } = faultyKeyv();
      const here = await bootOn(create(optionsFor(keyv())));
      const there = await bootOn(create(optionsFor(keyv())));
      await here.cache.put(1, 'old');
      expect(await there.cache.get(1)).toBe('old');

      await there.cache.evict(1);

      expect(await here.cache.get(1)).toBeUndefined();
    });

    it('rejects an eviction that the last tier missed, and replays it', async () => {
      const { keyv, faults } = faultyKeyv();
      const { cache } = await bootOn(create(optionsFor(keyv())));
      await cache.put(1, 'old');

      faults.writes = Infinity;
      await expect(cache.evict(1)).rejects.toMatchObject(UNAVAILABLE);
      faults.writes = 0;

      expect(await cache.get(1)).toBeUndefined();
    });
  });
});

it('does not take an old value for its own write after a hidden read failure', async () => {
  const { keyv, faults } = faultyKeyv();
  const { cache } = await bootOn(createCache({ stores: [keyv()] }));
  await cache.put(1, 'old');

  Object.assign(faults, { reads: 1, writes: Infinity });

  await expect(cache.evict(1)).rejects.toMatchObject(UNAVAILABLE);
});

describe('a bad argument', () => {
  const refusal = (message: RegExp) =>
    expect.objectContaining({ code: 'INVALID_OPTION', message: expect.stringMatching(message) });

  it.each<[string, any]>([
    ['nothing', undefined],
    ['a URL', 'redis://user:secret@127.0.0.1'],
    ['a promise', caching('memory')],
    ['a bare Keyv', new Keyv()],
  ])('%s is refused', (_, argument) => {
    expect(() => cacheManagerStore(argument)).toThrow(refusal(/^(?!.*secret).*cache-manager/));
  });

  it('a multiCaching is refused', async () => {
    const tiers = multiCaching([await caching('memory'), await caching('memory')]);
    expect(() => cacheManagerStore(tiers)).toThrow(refusal(/Pass its last cache/));
  });

  it('an unknown option is refused', () => {
    expect(() => cacheManagerStore(createCache(), { timeot: 1 } as any)).toThrow(
      refusal(/timeout/),
    );
  });
});
