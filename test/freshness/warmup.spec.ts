import { jest } from '@jest/globals';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { Cacheable, CacheableEach, CachePut, CacheWarmup } from 'nestjs-caching';
import { boot, gate, serve } from '../support/app.js';
import { eventually, onEachStore } from '../support/each-store.js';

/** A provider whose `find` is warmed, with its calls. */
function warmed(
  options: Parameters<typeof CacheWarmup>[0],
  body = async (id, call: number): Promise<unknown> => call,
) {
  const calls: unknown[] = [];
  @Injectable()
  class Prices {
    ids = [3, 4];

    @CacheWarmup(options)
    @Cacheable('prices')
    async find(id?: number) {
      return body(id, calls.push(id));
    }
  }
  return { Prices, calls };
}

afterEach(() => jest.useRealTimers());

onEachStore((store) => {
  const start = async ({ Prices }: ReturnType<typeof warmed>) => {
    const app = await boot({ caching: { defaults: store.options() }, providers: [Prices] });
    return { ...app, prices: app.get(Prices), cache: app.manager.getCache('prices') };
  };

  it.each([
    ['no arguments', undefined, [undefined]],
    ['a list', [[1], [2]], [1, 2]],
    ['an async function of the instance', async ({ ids }) => ids.map((id) => [id]), [3, 4]],
  ])('loads with %s', async (_, args, ids) => {
    const provider = warmed({ args });
    const { prices } = await start(provider);
    expect(provider.calls.toSorted()).toEqual(ids);
    for (const id of ids) await prices.find(id);
    expect(provider.calls.toSorted()).toEqual(ids);
  });

  it('is done before the app listens', async () => {
    let server;
    const { Prices } = warmed({ args: [[1]] }, async () => server.listening);
    const setup = (app) => (server = app.getHttpServer());
    const { get } = await serve({
      caching: { defaults: store.options() },
      providers: [Prices],
      setup,
    });
    expect([await get(Prices).find(1), server.listening]).toEqual([false, true]);
  });

  it('replaces the entry with no gap, and its runs do not overlap', async () => {
    const door = gate<string>();
    const provider = warmed({ args: [[1]], every: 20 }, async (_, call) =>
      call === 1 ? 'first' : door,
    );
    const { prices } = await start(provider);
    await eventually(() => expect(provider.calls).toHaveLength(2));
    await new Promise((resolve) => setTimeout(resolve, 100));
    expect([await prices.find(1), provider.calls.length]).toEqual(['first', 2]);
    door.open('second');
    await eventually(async () => expect(await prices.find(1)).toBe('second'));
  });

  it('does not undo an eviction', async () => {
    const [door, last] = [gate<string>(), gate<string>()];
    const provider = warmed(
      { args: [[1]], every: 20 },
      async (_, call) => ['first', door][call - 1] ?? last,
    );
    const { cache } = await start(provider);
    await eventually(() => expect(provider.calls).toHaveLength(2));
    await cache.evict(1);
    door.open('outdated');
    await eventually(() => expect(provider.calls).toHaveLength(3));
    expect(await cache.has(1)).toBe(false);
    last.open('third');
  });

  it('bounds its concurrency, and reports a failure without stopping', async () => {
    let [running, most] = [0, 0];
    const provider = warmed({ args: Array.from({ length: 30 }, (_, id) => [id]) }, async (id) => {
      most = Math.max(most, ++running);
      await new Promise((resolve) => setImmediate(resolve));
      running--;
      if (id === 5) throw new Error('no row 5');
    });
    const { cache, logs } = await start(provider);
    expect(most).toBe(4);
    expect(cache.stats()).toMatchObject({ puts: 29, errors: 1 });
    expect(logs).toContainEqual({ level: 'warn', message: expect.stringContaining('no row 5') });
  });

  it('warms a bulk method', async () => {
    @Injectable()
    class Bulk {
      @CacheWarmup({ args: [[[1, 2]]] })
      @CacheableEach('rows', { idOf: 'id' })
      async findMany(ids: number[]) {
        return ids.map((id) => ({ id }));
      }
    }
    const { manager } = await boot({ caching: { defaults: store.options() }, providers: [Bulk] });
    expect(await manager.getCache('rows').get(2)).toEqual({ id: 2 });
  });

  it('leaves a calendar schedule to @Cron and @CachePut', async () => {
    @Injectable()
    class Rates {
      @Cron('0 0 6 * * *', { name: 'rates' })
      @CachePut('rates')
      async reload() {
        return 'from the job';
      }

      @Cacheable('rates')
      async all() {
        return 'loaded';
      }
    }
    const { get, manager } = await boot({
      caching: { defaults: store.options() },
      imports: [ScheduleModule.forRoot()],
      providers: [Rates],
    });
    await get(SchedulerRegistry).getCronJob('rates').fireOnTick();
    await eventually(() => expect(manager.getCache('rates').stats().puts).toBe(1));
    expect(await get(Rates).all()).toBe('from the job');
  });

  if (store.shared) {
    it('skips an entry that another instance has just loaded, or is loading', async () => {
      const provider = warmed({ args: [[1], [2]], every: '1h' });
      await Promise.all([start(provider), start(provider)]);
      await start(provider);
      expect(provider.calls.sort()).toEqual([1, 2]);
    });
  }
});

it('logs the progress of a long warm-up', async () => {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
  const { Prices } = warmed({ args: [[1], [2]] }, async (id) => {
    await new Promise((resolve) => setImmediate(resolve));
    if (id === 2) jest.advanceTimersByTime(5_000);
  });
  const { logs } = await boot({ providers: [Prices] });
  expect(logs).toContainEqual({
    level: 'log',
    message: expect.stringMatching(/^Warming Prices.find: [01] of 2 done/),
  });
});

it('reports an args function that fails, and boots', async () => {
  const { manager } = await boot({ providers: [warmed({ args: () => [1] as any }).Prices] });
  expect(manager.getCache('prices').stats().errors).toBe(1);
});

it('does nothing when caching is off', async () => {
  const { Prices, calls } = warmed({});
  await boot({ caching: { enabled: false }, providers: [Prices] });
  expect(calls).toEqual([]);
});

describe('stops the boot', () => {
  it('on a provider that is request-scoped, by itself or by what it injects', async () => {
    const { Prices } = warmed({});
    @Injectable()
    class Injecting extends Prices {
      @Inject(REQUEST) request: unknown;
    }
    for (const provider of [
      { provide: Prices, useClass: Prices, scope: Scope.REQUEST },
      Injecting,
    ]) {
      await expect(boot({ providers: [provider] })).rejects.toThrow(
        /find: @CacheWarmup cannot be on a request-scoped/,
      );
    }
  });

  it('without @Cacheable', async () => {
    class Lonely {
      @CacheWarmup()
      async find() {}
    }
    await expect(boot({ providers: [Lonely] })).rejects.toThrow(
      'Lonely.find: @CacheWarmup needs a @Cacheable',
    );
  });

  it.each([{ args: [1, 2] }, { every: 0 }, { every: '25d' }, { evry: '1h' }])(
    'on %j',
    async (options: any) => {
      await expect(boot({ providers: [warmed(options).Prices] })).rejects.toMatchObject({
        code: 'INVALID_OPTION',
      });
    },
  );
});
