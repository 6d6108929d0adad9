import { Injectable } from '@nestjs/common';
import { Cacheable, type CacheOptions, CachePut, CacheTransactions } from 'nestjs-caching';
import { boot, gate } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { onEachProtocol, range } from './stores.js';

@Injectable()
class Rows {
  loads = 0;
  door = gate();

  @Cacheable('rows', { key: '#p0', tags: ({ result }) => [result.tag] })
  byResult(_id: number) {
    return this.load();
  }

  @Cacheable('rows', { key: '#p0', tags: ['own'] })
  known(_id: number) {
    return this.load();
  }

  @Cacheable(['a', 'rows'], { key: '#p0', tags: ({ result }) => [result.tag] })
  inTwoCaches(_id: number) {
    return this.load();
  }

  @CachePut('rows')
  save(_id: number) {
    return this.load();
  }

  private async load() {
    const load = ++this.loads;
    await this.door;
    return { tag: 'own', load };
  }
}

async function start(options: CacheOptions) {
  const { get, manager } = await boot({
    caching: { defaults: { loadWait: '1m', ...options } },
    providers: [Rows],
  });
  return {
    rows: get(Rows),
    manager,
    cache: manager.getCache('rows'),
    transactions: get(CacheTransactions),
  };
}

onEachProtocol((options, shared) => {
  describe.each(['byResult', 'known', 'inTwoCaches'] as const)('a load, %s', (method) => {
    it.each([false, true])(
      'is shared and stored despite unrelated tag evictions, in a transaction: %s',
      async (inside) => {
        const { rows, cache, transactions } = await start({ ...options(), transactionAware: true });
        const work = async () => {
          const calls: Promise<unknown>[] = [];
          for (const index of range(100)) {
            calls.push(rows[method](1));
            await cache.has('a round trip');
            await cache.evictTags(`other ${index}`);
          }
          rows.door.open();
          await Promise.all(calls);
        };
        await (inside ? transactions.run(work) : work());
        expect(await cache.has(1)).toBe(true);
        expect(rows.loads).toBe(1);
      },
    );

    it.each([false, true])(
      'is not given to a caller who comes after its own tag is evicted, in a transaction: %s',
      async (inside) => {
        const { rows, cache, manager, transactions } = await start({
          ...options(),
          transactionAware: true,
        });
        const work = async () => {
          const early = rows[method](1);
          await until(() => rows.loads === 1);
          for (const name of ['a', 'rows']) await manager.getCache(name).evictTags('own');
          const late = range(10).map(() => rows[method](1));
          for (const index of range(10)) await cache.has(`round trip ${index}`);
          rows.door.open();
          expect(await early).toMatchObject({ load: 1 });
          expect(await Promise.all(late)).toEqual(range(10).map(() => ({ tag: 'own', load: 2 })));
        };
        await (inside ? transactions.run(work) : work());
        // A transaction stores nothing that it has evicted.
        expect(await cache.get(1)).toEqual(inside ? undefined : { tag: 'own', load: 2 });
      },
    );
  });

  /** Over ten times what the journal of any store remembers. */
  async function flood({ cache }: Awaited<ReturnType<typeof start>>) {
    await cache.evictTags(range(45_000).map((index) => `other ${index}`));
  }

  it.each(['known', 'byResult'] as const)(
    'a load, %s, outlasts the journal and is stored',
    async (method) => {
      const app = await start(options());
      const { rows, cache } = app;
      rows.door.open();
      // Each server learns which tag the method has.
      await Promise.all(range(30).map((id) => rows[method](-id)));
      rows.loads = 1;
      rows.door = gate();
      const call = rows[method](1);
      await until(() => rows.loads === 2);
      await flood(app);
      rows.door.open();
      await call;
      expect(await cache.get(1)).toMatchObject({ load: 2 });
      expect(cache.stats().dropped).toBe(0);
    },
  );

  it.each(['known', 'byResult', 'save'] as const)(
    '%s is dropped and counted, when the journal has forgotten its eviction',
    async (method) => {
      const app = await start(options());
      const { rows, cache } = app;
      const call = rows[method](1);
      await until(() => rows.loads === 1);
      await (method === 'save' ? cache.evict(1) : cache.evictTags('own'));
      await flood(app);
      rows.door.open();
      await call;
      expect(await cache.has(1)).toBe(false);
      expect(cache.stats().dropped).toBe(1);
    },
  );

  it('takes ten times as many loads of one key as it has room for leases', async () => {
    const { rows, cache } = await start({ ...options(), loadWait: 1 });
    const calls: Promise<unknown>[] = [];
    for (const index of range(160)) {
      calls.push(rows.known(1));
      await until(() => rows.loads > index);
    }
    await cache.evict(1);
    rows.door.open();
    await Promise.all(calls);
    expect(await cache.has(1)).toBe(false);
    expect(await rows.known(1)).toEqual(await cache.get(1));
    expect(cache.stats().errors).toBe(0);
  });

  it("does not take another transaction's eviction in the same tick for its own", async () => {
    const { cache, transactions } = await start({ ...options(), transactionAware: true });
    const [loaded, commit] = [gate(), gate()];
    const first = transactions.run(async () => {
      await cache.evictTags('list');
      await cache.getOrLoad('list', () => 'old', { tags: 'list' });
      loaded.open();
      await commit;
    });
    await loaded;
    const second = transactions.run(async () => {
      await cache.evictTags('list');
      setImmediate(commit.open);
      await commit;
    });
    await Promise.all([first, second]);
    expect(await cache.has('list')).toBe(false);
  });

  if (!shared) return;

  it("shares a load whose tag has lost its marker to another app's failed load", async () => {
    const [{ rows, cache }, other] = [await start(options()), await start(options())];
    const calls: Promise<unknown>[] = [];
    for (const index of range(10)) {
      calls.push(rows.known(1));
      await until(() => rows.loads > 0);
      const failing = other.cache.getOrLoad(index + 2, () => Promise.reject(new Error('down')), {
        tags: 'own',
      });
      await expect(failing).rejects.toThrow('down');
    }
    rows.door.open();
    await Promise.all(calls);
    expect([rows.loads, await cache.has(1)]).toEqual([1, true]);
  });

  it('lets twelve apps evict as fast as they can', async () => {
    const apps = [];
    while (apps.length < 12) apps.push(await start(options()));
    await apps[0].cache.put('11 149', 'old');
    await Promise.all(
      apps.map(async ({ cache }, app) => {
        for (const index of range(150)) await cache.evict(`${app} ${index}`);
      }),
    );
    expect(await apps[0].cache.has('11 149')).toBe(false);
  });
});
