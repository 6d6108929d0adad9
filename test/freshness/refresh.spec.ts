import { AsyncLocalStorage } from 'node:async_hooks';
import { lastValueFrom } from 'rxjs';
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
