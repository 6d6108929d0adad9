import { begin, hold, mustHit, onEveryStore, start, type Started } from './support.js';

onEveryStore('a nested transaction', (options) => {
  let app: Started;
  let outer: Awaited<ReturnType<typeof begin>>;
  const savepoint = (parent = outer) => parent.do(() => app.begin());
  const put = (value: string) => () => app.cache.put(1, value);
  const load = (value: string) => () => app.rows.find(2, () => value);
  const slowLoad = (value: string) => () => hold((body) => app.rows.find(2, body), value);
  const read = () => Promise.all([app.cache.get(1), app.cache.get(2)]);
  beforeEach(async () => {
    app = await start(options());
    await app.cache.put(1, 'old');
    outer = await app.begin();
  });

  it.each([
    ['commit', ['inner', 'loaded']],
    ['rollBack', ['old', undefined]],
  ] as const)('hands its work to the outer one, for that to %s', async (end, after) => {
    await outer.do(put('outer'));
    await outer.do(() => app.rows.transact(() => put('inner')().then(load('loaded'))));

    expect(await outer.do(read)).toEqual(['inner', 'loaded']);
    expect(await read()).toEqual(['old', undefined]);
    await outer[end]();
    expect(await read()).toEqual(after);
  });

  it('sees the outer one, and rolls back only its own work and that of its savepoints', async () => {
    await outer.do(put('outer'));
    const middle = await savepoint();
    const inner = await savepoint(middle);
    expect(await inner.do(() => app.rows.find(1, mustHit))).toBe('outer');
    await inner.do(() => app.cache.clear().then(put('inner')).then(load('loaded')));
    await inner.commit();
    await middle.rollBack();

    expect(await outer.do(read)).toEqual(['outer', undefined]);
    await outer.commit();
    expect(await read()).toEqual(['outer', undefined]);
  });

  it('evicts what the outer one loaded', async () => {
    await outer.do(load('old'));
    await outer.do(() => app.run(() => app.cache.evictTags('rows')));
    await outer.commit();
    expect(await app.cache.has(2)).toBe(false);
  });

  it.each(['run', '@CacheTransaction'])('commits alone if independent, by %s', async (way) => {
    await outer.do(() => app.cache.put(2, 'outer'));
    const work = async () => {
      expect(await app.cache.has(2)).toBe(false);
      await put('independent')();
    };
    await outer.do(() =>
      way === 'run' ? app.run(work, { independent: true }) : app.rows.transactAlone(work),
    );
    expect(await read()).toEqual(['independent', undefined]);
    await outer.rollBack();
    expect(await read()).toEqual(['independent', undefined]);
  });

  describe.each(['its parent', 'another savepoint'])('beside work in %s', (where) => {
    /** Runs `work` to its end, while other savepoints stay open. */
    const beside = <T>(work: () => Promise<T>) =>
      outer.do(where === 'its parent' ? work : () => app.run(work));

    it('does not keep a put that was overtaken', async () => {
      const inner = await savepoint();
      await inner.do(put('older'));
      await beside(put('newer'));
      await inner.commit();
      await outer.commit();
      expect(['newer', undefined]).toContain(await app.cache.get(1));
    });

    it('does not keep a load that was evicted, finished or not', async () => {
      const inner = await savepoint();
      await inner.do(() => app.rows.find(3, () => 'old'));
      const held = await inner.do(slowLoad('old'));
      await beside(() => app.cache.evictTags('rows'));
      await held.finish();
      await inner.commit();
      await outer.commit();
      expect([await app.cache.has(2), await app.cache.has(3)]).toEqual([false, false]);
    });

    it('leaves no load that may have read the rows that it rolls back', async () => {
      const inner = await savepoint();
      await beside(load('uncommitted'));
      await inner.rollBack();
      await outer.commit();
      expect(await app.cache.has(2)).toBe(false);
    });
  });

  it('disowns a running load of any outer level when it rolls back', async () => {
    const middle = await savepoint();
    const inner = await savepoint(middle);
    const held = await outer.do(slowLoad('uncommitted'));
    await inner.rollBack();
    await middle.commit();
    await held.finish();
    await outer.commit();
    expect(await app.cache.has(2)).toBe(false);
  });

  it('turns a put that is running into an eviction when it rolls back', async () => {
    const inner = await savepoint();
    const held = await outer.do(() => hold((body) => app.rows.save(1, body), 'undone'));
    await inner.rollBack();
    await held.finish();
    await outer.do(() => app.rows.save(2, () => 'later'));
    await outer.commit();
    expect(await read()).toEqual([undefined, 'later']);
  });

  it('does not keep an overtaken put when it outlives the outer one', async () => {
    const [older, newer] = [await savepoint(), await savepoint()];
    await outer.commit();
    await older.do(put('older'));
    await newer.do(put('newer'));
    await Promise.all([newer.commit(), older.commit()]);
    expect(['newer', undefined]).toContain(await app.cache.get(1));
  });

  it('repeats the evictions of an outer one that it outlives, even the late ones', async () => {
    await outer.do(() => app.rows.remove(1));
    const late = await outer.do(() => hold((body) => app.rows.remove(2, body), ''));
    const inner = await savepoint();
    await outer.commit();
    await late.finish();
    for (const id of [1, 2]) await app.rows.find(id, () => 'before the real COMMIT');
    await inner.commit();
    expect(await read()).toEqual([undefined, undefined]);
  });

  it('only evicts when it outlives an outer one that rolled back', async () => {
    const inner = await savepoint();
    await inner.do(() => put('inner')().then(load('loaded')));
    await outer.rollBack();
    await inner.commit();
    expect(await read()).toEqual([undefined, undefined]);
  });
});
