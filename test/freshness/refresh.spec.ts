import { NotFoundException } from '@nestjs/common';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import { CacheManager } from 'nestjs-caching';
import { lastValueFrom, Subject } from 'rxjs';
import { eventually, onEachStore } from '../support/each-store.js';
import { start, tenant } from './source.js';

onEachStore((store) => {
  /** An entry of 1 under the key 1, which is due for a reload. */
  async function due(options = {}) {
    const app = await start({ ...store.options(), ttl: '1h', refreshAfter: '1m', ...options });
    await app.source.find(1);
    app.clock.advance(61_000);
    return app;
  }

  it('leaves a young entry alone', async () => {
    const { app, source, clock } = await start({ ...store.options(), refreshAfter: '1m' });
    await source.find(1);
    clock.advance(59_000);
    await source.find(1);
    await app.close();
    expect(source.runs).toBe(1);
  });

  it('answers at once, and reloads once for fifty callers', async () => {
    const { source, cache } = await due();
    const load = source.hold();
    expect(new Set(await Promise.all(Array.from({ length: 50 }, () => source.find(1))))).toEqual(
      new Set([1]),
    );
    await eventually(() => expect(source.runs).toBe(2));
    expect(await source.find(1)).toBe(1);
    load.open('fresh');
    await eventually(async () => expect(await cache.get(1)).toBe('fresh'));
    expect(source.runs).toBe(2);
  });

  if (store.shared) {
    it('reloads once for the whole fleet', async () => {
      const options = { ...store.options(), refreshAfter: '1m' };
      const one = await start(options);
      const two = await start(options, one.clock);
      await one.source.find(1);
      one.clock.advance(65_000);
      const load = one.source.hold();
      await one.source.find(1);
      await eventually(() => expect(one.source.runs).toBe(2));
      expect(await two.source.find(1)).toBe(1);
      await two.app.close();
      load.open('fresh');
      expect(two.source.runs).toBe(0);
    });
  }

  it.each(['evict', 'evictTags', 'clear'])('does not undo %s', async (method) => {
    const { app, source, cache } = await due();
    const load = source.hold();
    await source.find(1);
    await eventually(() => expect(source.runs).toBe(2));
    await cache[method](method === 'evict' ? 1 : ['tag']);
    load.open('outdated');
    await eventually(() => expect(cache.stats().loads).toBe(2));
    source.next = undefined;
    expect(await source.find(1)).toBe(3);
    await app.close();
  });

  it('reports a failure, backs off, and leaves the entry to its ttl', async () => {
    const { source, errors, clock } = await due();
    const failure = new Error('down');
    source.fail(failure);
    for (const [failures, pause] of [
      [1, 1_000],
      [2, 2_000],
      [3, 4_000],
    ]) {
      expect(await source.find(1)).toBe(1);
      await eventually(() => expect(errors).toEqual(Array(failures).fill(failure)));
      clock.advance(pause - 1);
      expect(await source.find(1)).toBe(1);
      expect(await source.find(1)).toBe(1);
      expect(source.runs).toBe(failures + 1);
      clock.advance(1);
    }
    clock.advance(3_600_000);
    await expect(source.find(1)).rejects.toBe(failure);
  });

  it("stays in the caller's partition", async () => {
    const { source, cache, clock } = await start({
      ...store.options(),
      refreshAfter: '1m',
      partition: () => tenant.getStore(),
    });
    for (const name of ['a', 'b']) await tenant.run(name, () => source.find(1));
    clock.advance(61_000);
    source.next = () => `fresh for ${tenant.getStore()}`;
    await tenant.run('a', () => source.find(1));
    await eventually(async () => expect(await cache.inPartition('a').get(1)).toBe('fresh for a'));
    expect(await cache.inPartition('b').get(1)).toBe(2);
  });

  describe.each(['find', 'findMany', 'getOrLoad'] as const)('by %s', (way) => {
    /** Tenant a has an entry that is due. A load gives the name of the tenant that it runs as. */
    async function dueForTenant(partition: () => string | undefined, asA: (work: any) => unknown) {
      const app = await start({ ...store.options(), refreshAfter: '1m', partition });
      const { source, cache, clock } = app;
      const read = {
        find: () => source.find(1),
        findMany: () => source.findMany([1]),
        getOrLoad: () => cache.getOrLoad(1, () => source.load()),
      }[way];
      source.next = partition;
      await asA(read);
      clock.advance(61_000);
      const stored: unknown[] = [];
      app.app.get(CacheManager).on('put', ({ key }) => stored.push(key));
      return { ...app, read, stored };
    }

    it('stores nothing if the caller moves on to another partition', async () => {
      let current = 'a';
      const { app, source, read, stored } = await dueForTenant(
        () => current,
        (work) => work(),
      );
      const load = source.hold();
      await read();
      await eventually(() => expect(source.runs).toBe(2));
      current = 'b';
      load.open('of b');
      await app.close();
      expect(stored).toEqual([]);
    });

    it('stores nothing for a partition that was entered within a transaction', async () => {
      const { app, transactions, read, stored } = await dueForTenant(
        () => tenant.getStore(),
        (work) => tenant.run('a', work),
      );
      await tenant.run('b', () => transactions.run(() => tenant.run('a', read)));
      await setImmediate();
      await app.close();
      expect(stored).toEqual([]);
    });
  });

  it('reloads an Observable that ends outside its partition', async () => {
    const partition = () => tenant.getStore();
    const { source, cache, clock } = await start({
      ...store.options(),
      refreshAfter: '1m',
      partition,
    });
    await cache.inPartition('a').put('replies', 'old');
    clock.advance(61_000);
    const replies = new Subject<string>();
    await tenant.run('a', () => lastValueFrom(source.relay(replies)));
    await eventually(() => expect(replies.observed).toBe(true));
    replies.next('new');
    replies.complete();
    await eventually(async () => expect(await cache.inPartition('a').get('replies')).toBe('new'));
  });

  it('gives a waiter nothing that was loaded for a changed argument', async () => {
    const { source, cache, clock } = await start({
      ...store.options(),
      ttl: '2m',
      refreshAfter: '1m',
      loadWait: '1h',
    });
    const filter = { page: 1 };
    await source.find(filter);
    clock.advance(61_000);
    const load = source.hold();
    await source.find(filter);
    await eventually(() => expect(source.runs).toBe(2));
    clock.advance(60_000);
    source.next = () => 'page 1';
    const waiter = source.find({ page: 1 });
    filter.page++;
    load.open('page 2');
    expect([await waiter, await cache.get({ page: 1 })]).toEqual(['page 1', 'page 1']);
  });

  it.each(['find', 'findMany'] as const)('drops a row that %s no longer finds', async (way) => {
    const { source, cache } = await due({ cacheNull: false });
    source.next = () => null;
    await (way === 'find' ? source.find(1) : source.findMany([1]));
    await eventually(async () => expect(await cache.has(1)).toBe(false));
  });

  it.each(['find', 'findMany', 'getOrLoad'] as const)(
    'drops a row for which %s throws a 404',
    async (way) => {
      const { source, cache } = await due();
      source.fail(new NotFoundException());
      if (way === 'getOrLoad') await cache.getOrLoad(1, () => source.load());
      else await (way === 'find' ? source.find(1) : source.findMany([1]));
      await eventually(async () => expect(await cache.has(1)).toBe(false));
    },
  );

  it('keeps the entry if unless turns the new result down', async () => {
    const { source, cache } = await due();
    source.next = () => 'degraded';
    await source.find(1);
    await eventually(() => expect(cache.stats().loads).toBe(2));
    expect(await cache.get(1)).toBe(1);
  });

  it.each([true, false])(
    "does not join the caller's transaction (aware: %s)",
    async (transactionAware) => {
      const { source, cache, transactions } = await due({ transactionAware });
      const database = new AsyncLocalStorage<string>();
      source.next = () => database.getStore() ?? 'outside';
      const work = async () => {
        expect(await source.find(1)).toBe(1);
        throw new Error('rollback');
      };
      await expect(transactions.run(() => database.run('inside', work))).rejects.toThrow(
        'rollback',
      );
      await eventually(async () => expect(await cache.get(1)).toBe('outside'));
      database.disable();
    },
  );

  it('stores nothing if the caller changes its argument meanwhile', async () => {
    const { source, cache, clock } = await start({ ...store.options(), refreshAfter: '1m' });
    const filter = { page: 1 };
    await source.find(filter);
    clock.advance(61_000);
    const load = source.hold();
    await source.find(filter);
    await eventually(() => expect(source.runs).toBe(2));
    filter.page++;
    load.open('page 2');
    await eventually(() => expect(cache.stats().loads).toBe(2));
    expect([await cache.get({ page: 1 }), await cache.get({ page: 2 })]).toEqual([1, undefined]);
  });

  it('reloads an Observable, and the loader of getOrLoad', async () => {
    const { source, cache, clock } = await start({ ...store.options(), refreshAfter: '1m' });
    await lastValueFrom(source.watch());
    await cache.getOrLoad('direct', () => 'old');
    clock.advance(61_000);
    expect([
      await lastValueFrom(source.watch()),
      await cache.getOrLoad('direct', () => 'new'),
    ]).toEqual([1, 'old']);
    await eventually(async () =>
      expect([await cache.get('watch'), await cache.get('direct')]).toEqual([2, 'new']),
    );
  });

  it('waits for a running reload at shutdown', async () => {
    const { app, source, cache } = await due();
    const load = source.hold();
    await source.find(1);
    await eventually(() => expect(source.runs).toBe(2));
    const closing = app.close();
    setTimeout(() => load.open('fresh'), 20);
    await closing;
    expect(cache.stats().puts).toBe(2);
  });
});

it('does not wait for a hung reload at shutdown', async () => {
  const { app, source, cache, clock } = await start({ refreshAfter: '1m' });
  await source.find(1);
  clock.advance(61_000);
  void source.hold();
  await source.find(1);
  await app.close();
  expect([source.runs, cache.stats().loads]).toEqual([2, 1]);
});
