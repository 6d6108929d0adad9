import { Injectable } from '@nestjs/common';
import { CacheEvict, CachePut, CacheTransaction } from 'nestjs-caching';
import { begin, hold, mustHit, onEveryStore, start, type Started } from './support.js';

@Injectable()
class Stacked {
  @CacheTransaction()
  @CachePut('rows', { key: '#id' })
  async above(id: number, work: () => Promise<unknown>): Promise<string> {
    await work();
    return 'above';
  }

  @CachePut('rows', { key: '#id' })
  @CacheTransaction()
  @CacheEvict('rows', { key: '2' })
  async between(id: number, work: () => Promise<unknown>): Promise<string> {
    await work();
    return 'between';
  }
}

type Write = (app: Started) => Promise<unknown>;

/** With what each leaves under the key 1. */
const WRITES: [string, Write, string | undefined][] = [
  ['@CachePut', ({ rows }) => rows.save(1, () => 'new'), 'new'],
  ['@CacheEvict', ({ rows }) => rows.remove(1), undefined],
  ['put', ({ cache }) => cache.put(1, 'new'), 'new'],
  ['put of the same key as text', ({ cache }) => cache.put('1', 'new'), undefined],
  ['evict', ({ cache }) => cache.evict(1), undefined],
  ['evictTags', ({ cache }) => cache.evictTags('rows'), undefined],
  ['clear', ({ cache }) => cache.clear(), undefined],
  ['clearAll', ({ manager }) => manager.clearAll(), undefined],
];

onEveryStore('writes in a transaction', (options) => {
  let app: Started;
  beforeEach(async () => {
    app = await start(options(), [Stacked]);
    await app.cache.put(1, 'old', { tags: 'rows' });
  });

  describe.each(['run', '@CacheTransaction'])('through %s', (way) => {
    const open = () => (way === 'run' ? app.begin() : begin((work) => app.rows.transact(work)));

    it.each(WRITES)('%s shows inside at once, and outside on commit', async (_, write, after) => {
      const transaction = await open();
      await transaction.do(() => write(app));

      expect(await transaction.do(() => app.cache.get(1))).toBe(after);
      expect(await app.rows.find(1, mustHit)).toBe('old');
      await transaction.commit();
      expect(await app.cache.get(1)).toBe(after);
    });

    it.each(WRITES)('%s is dropped by a rollback', async (_, write) => {
      const transaction = await open();
      await transaction.do(() => write(app));
      await transaction.rollBack();

      expect(await app.cache.get(1)).toBe('old');
    });
  });

  it('are hidden from another transaction', async () => {
    const [one, two] = [await app.begin(), await app.begin()];
    await one.do(() => app.cache.put(1, 'new'));
    expect(await two.do(() => app.cache.get(1))).toBe('old');
  });

  it('keep their order', async () => {
    const { cache } = app;
    const read = () => Promise.all([1, 2, 3, 4, 5].map((id) => cache.get(id)));
    const expected = [undefined, undefined, undefined, 'after the tag', 'second'];
    await app.run(async () => {
      await cache.put(2, 'before the clear');
      await cache.clear();
      await cache.put(3, 'before the tag', { tags: 'a' });
      await cache.evictTags('a');
      await cache.put(4, 'after the tag', { tags: 'a' });
      await cache.put(5, 'first');
      await cache.evict(5);
      await cache.put(5, 'second');
      expect(await read()).toEqual(expected);
    });
    expect(await read()).toEqual(expected);
  });

  it('hold a value as it was when it was put', async () => {
    const cache = app.manager.getCache<string[]>('rows');
    await app.run(async () => {
      const value = ['put'];
      await cache.put(2, value);
      value.push('changed');
      (await cache.get(2))?.push('changed');
    });
    expect(await cache.get(2)).toEqual(['put']);
  });

  it('defer putIfAbsent, which answers by what the transaction sees', async () => {
    const { cache } = app;
    const transaction = await app.begin();
    await transaction.do(async () => {
      expect(await cache.putIfAbsent(1, 'new')).toBe(false);
      await cache.evict(1);
      expect(await cache.putIfAbsent(1, 'new')).toBe(true);
      const both = await Promise.all([cache.putIfAbsent(2, 'a'), cache.putIfAbsent(2, 'a')]);
      expect(both.sort()).toEqual([false, true]);
    });
    expect([await cache.get(1), await cache.get(2)]).toEqual(['old', undefined]);
    await transaction.commit();
    expect([await cache.get(1), await cache.get(2)]).toEqual(['new', 'a']);
  });

  it('do not let putIfAbsent replace a put that overlaps it', async () => {
    await app.run(() =>
      Promise.all([app.cache.putIfAbsent(3, 'default'), app.cache.put(3, 'put')]),
    );
    expect(await app.cache.get(3)).toBe('put');
  });

  it('stay in the partition where they were made', async () => {
    let tenant = 'a';
    const { cache, run } = await start({ ...options(), partition: () => tenant });
    await cache.inPartition('b').put(2, 'of b', { tags: 'rows' });
    await run(async () => {
      await cache.put(1, 'of a');
      await cache.evictTags('rows');
      tenant = 'b';
      expect([await cache.get(1), await cache.get(2)]).toEqual([undefined, 'of b']);
    });
    expect([await cache.get(1), await cache.get(2)]).toEqual([undefined, 'of b']);
    expect(await cache.inPartition('a').get(1)).toBe('of a');
  });

  it('evict with beforeInvocation at once, and again on commit', async () => {
    const transaction = await app.begin();
    await transaction.do(() => app.rows.removeFirst(1));
    expect(await app.rows.find(1, () => 'reloaded')).toBe('reloaded');
    expect(await transaction.do(() => app.cache.has(1))).toBe(false);
    await transaction.commit();
    expect(await app.cache.has(1)).toBe(false);
  });

  it('do not publish what a method loaded after its beforeInvocation eviction', async () => {
    const readThenUpdate = () => app.rows.find(1, () => 'before the update');
    await app.run(() => app.run(() => app.rows.removeFirst(1, readThenUpdate)));
    expect(await app.cache.has(1)).toBe(false);
  });

  it('do not undo a beforeInvocation eviction on rollback', async () => {
    const transaction = await app.begin();
    await transaction.do(() => app.rows.removeFirst(1));
    await transaction.rollBack();
    expect(await app.cache.has(1)).toBe(false);
  });

  it('store a put that follows their own beforeInvocation eviction', async () => {
    await app.run(() => app.rows.removeFirst(1).then(() => app.rows.save(1, () => 'new')));
    expect(await app.cache.get(1)).toBe('new');
  });

  it.each(WRITES)('do not outlast a later %s that reached the cache first', async (_, write) => {
    const [older, newer] = [await app.begin(), await app.begin()];
    await older.do(() => app.cache.put(1, 'older', { tags: 'rows' }));
    await newer.do(() => write(app));
    await newer.commit();
    await older.commit();
    expect(await app.cache.has(1)).toBe(false);
  });

  it('do not keep the older of two puts that overlap within one', async () => {
    await app.run(async () => {
      const older = await hold((body) => app.rows.save(1, body), 'older');
      await app.rows.save(1, () => 'newer');
      await older.finish();
    });
    expect(await app.cache.has(1)).toBe(false);
  });

  it("disown an outsider's load that spans the commit", async () => {
    const load = await hold((body) => app.rows.find(2, body), 'old');
    await app.run(() => app.rows.remove(2));
    await load.finish();
    expect(await app.cache.has(2)).toBe(false);
  });

  it('are counted on commit, and not on rollback', async () => {
    const counts = () => {
      const { puts, evictions } = app.cache.stats();
      return [puts, evictions.explicit, evictions.tag];
    };
    const [kept, dropped] = [await app.begin(), await app.begin()];
    for (const transaction of [kept, dropped]) {
      await transaction.do(async () => {
        await app.cache.evictTags('other');
        await app.rows.remove(1);
        await app.rows.save(2, () => 'put');
        await app.rows.find(3, () => 'loaded');
      });
    }
    await dropped.rollBack();
    expect(counts()).toEqual([1, 0, 0]);
    await kept.commit();
    expect(counts()).toEqual([3, 1, 1]);
  });

  it('work on either side of @CacheTransaction', async () => {
    const stacked = app.get(Stacked);
    const fail = () => app.cache.evict(1).then(mustHit);
    await app.cache.put(2, 'old');
    await expect(stacked.above(1, fail)).rejects.toThrow('The body ran.');
    await expect(stacked.between(1, fail)).rejects.toThrow('The body ran.');
    expect([await app.cache.get(1), await app.cache.get(2)]).toEqual(['old', 'old']);

    await stacked.above(1, () => app.cache.evict(3));
    expect(await app.cache.get(1)).toBe('above');
    await stacked.between(1, () => app.cache.evict(3));
    expect([await app.cache.get(1), await app.cache.get(2)]).toEqual(['between', undefined]);
  });
});
