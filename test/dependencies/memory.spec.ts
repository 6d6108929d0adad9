import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Cacheable, CacheManager, CachePut, uncached } from 'nestjs-caching';
import { CachingAdminModule } from 'nestjs-caching/admin';
import { range } from '../protocol/stores.js';
import { boot, serve } from '../support/app.js';
import { Nested, Source, start } from './support.js';

afterEach(() => jest.restoreAllMocks());

@Injectable()
class Prices {
  rate = 1;
  runs = 0;

  constructor(private readonly manager: CacheManager) {}

  @Cacheable('rates', { dependsOn: 'rates' })
  rateOf(): number {
    return this.rate;
  }

  @Cacheable('prices')
  priceOf(net: number): number {
    this.runs++;
    return net * this.rateOf();
  }

  @CachePut('prices')
  reprice(net: number): number {
    return net * this.rateOf();
  }

  @Cacheable('others')
  direct(): number {
    return uncached<Prices>(this).rateOf();
  }

  @Cacheable('lists')
  list(names: unknown): number {
    this.manager.track(names as string[]);
    return ++this.runs;
  }
}

it('tracks synchronous methods, and the bodies of puts', async () => {
  const { get, manager } = await boot({
    caching: { defaults: { track: true } },
    providers: [Prices],
  });
  const prices = get(Prices);
  expect([
    prices.priceOf(2),
    prices.priceOf(2),
    prices.reprice(3),
    prices.priceOf(3),
    prices.runs,
  ]).toEqual([2, 2, 3, 3, 1]);
  prices.rate = 10;
  void manager.invalidate('rates');
  expect([prices.priceOf(2), prices.priceOf(3)]).toEqual([20, 30]);
});

it('warns once of an untracked load that calls a cached method', async () => {
  const { get, logs } = await boot({ providers: [Prices] });
  for (const net of [1, 2, 3]) get(Prices).priceOf(net);
  get(Prices).direct();
  expect(logs.filter(({ level }) => level === 'warn').map(({ message }) => message)).toEqual([
    expect.stringMatching(/Prices\.priceOf calls Prices\.rateOf.*"track: true"/),
  ]);
});

it('stores nothing over a cache that is not enabled, and says so', async () => {
  const { nested, source, warnings } = await start({
    defaults: { track: true },
    caches: { inner: { enabled: false }, middle: {}, outer: {} },
  });
  await nested.outer(1);
  source.values.set(1, 'new');
  await nested.evict(1);
  expect(await nested.outer(1)).toBe('new');
  expect(warnings()).toEqual([
    expect.stringMatching(/Nested\.middle is not cached, because it calls Nested\.inner/),
  ]);
});

it('leaves AsyncLocalStorage off until a tracked load runs', async () => {
  const run = jest.spyOn(AsyncLocalStorage.prototype, 'run');
  const { nested, manager } = await start({
    caches: { inner: {}, middle: { track: true }, outer: {} },
  });
  run.mockClear();
  await nested.inner(1);
  manager.track('nothing');
  await manager.invalidate('row:1');
  expect(run).not.toHaveBeenCalled();
  await nested.middle(1);
  expect(run).toHaveBeenCalled();
});

it.each([[null], [{}], [[undefined]], [NaN], ['n'.repeat(257)]])(
  'refuses the name %p',
  async (name: any) => {
    const { get, manager } = await boot({
      caching: { defaults: { track: true } },
      providers: [Prices],
    });
    const refusal = { code: 'INVALID_KEY', message: expect.stringContaining('a name') };
    await expect(manager.invalidate(name)).rejects.toMatchObject(refusal);
    await expect(manager.getCache('rates').put(1, 1, { dependsOn: name })).rejects.toMatchObject(
      refusal,
    );
    expect(() => get(Prices).list(name)).toThrow(expect.objectContaining(refusal));
  },
);

it('shows what each method depends on, and invalidates by a route', async () => {
  const { url, get } = await serve({
    caching: { defaults: { track: true } },
    imports: [CachingAdminModule.register({ guards: [{ canActivate: () => true }] })],
    providers: [Prices, Nested, Source],
  });
  const seenIn = async (cache: string) =>
    ((await (await fetch(`${url}/caches/${cache}`)).json()) as any).methods[0].dependsOn;
  await get(Nested).outer(1);
  get(Prices).list(range(80));
  expect(await seenIn('outer')).toEqual({
    names: ['row:1'],
    caches: ['inner', 'middle'],
    more: false,
  });
  expect(await seenIn('lists')).toMatchObject({ names: { length: 50 }, more: true });

  get(Source).values.set(1, 'new');
  const remove = async (name: string) =>
    (await fetch(`${url}/caches-names/${name}`, { method: 'DELETE' })).status;
  expect([await remove(`-?name=${'n'.repeat(300)}`), await get(Nested).outer(1)]).toEqual([
    400,
    'old',
  ]);
  expect([await remove('row%3A1'), await get(Nested).outer(1)]).toEqual([204, 'new']);
});
