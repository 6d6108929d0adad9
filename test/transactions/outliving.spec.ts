import { hold, onEveryStore, start, type Started } from './support.js';

onEveryStore('work that outlives its transaction', (options) => {
  let app: Started;
  const slowPut = (value: string) => () => hold((body) => app.rows.save(1, body), value);
  beforeEach(async () => {
    app = await start(options());
    await app.cache.put(1, 'old');
  });

  describe.each(['commit', 'rollBack'] as const)('and its %s', (end) => {
    it('acts at once', async () => {
      const transaction = await app.begin();
      await transaction[end]();
      await transaction.do(() => app.rows.save(1, () => 'late'));
      await transaction.do(() => app.rows.find(2, () => 'loaded'));
      await transaction.do(() => app.run(() => app.cache.put(3, 'of a new one')));

      const values = await Promise.all([1, 2, 3].map((id) => app.cache.get(id)));
      expect(values).toEqual(['late', 'loaded', 'of a new one']);
    });

    it('finishes an eviction', async () => {
      const transaction = await app.begin();
      const held = await transaction.do(() => hold((body) => app.rows.remove(1, body), ''));
      await transaction[end]();
      await held.finish();
      expect(await app.cache.has(1)).toBe(false);
    });

    it('finishes a put, as an eviction if its rows may be gone', async () => {
      const transaction = await app.begin();
      const held = await transaction.do(slowPut('late'));
      await transaction[end]();
      await held.finish();
      expect(await app.cache.get(1)).toBe(end === 'commit' ? 'late' : undefined);
    });

    it('does not store a load', async () => {
      const transaction = await app.begin();
      const held = await transaction.do(() => hold((body) => app.rows.find(2, body), 'mine'));
      await transaction[end]();
      expect(await held.finish()).toBe('mine');
      expect(await app.cache.has(2)).toBe(false);
    });

    it('no longer sees its puts and loads from a savepoint', async () => {
      const outer = await app.begin();
      await outer.do(() => app.cache.put(1, 'outdated'));
      await outer.do(() => app.rows.find(2, () => 'loaded'));
      const inner = await outer.do(() => app.begin());
      await outer[end]();
      const seen = await inner.do(() => Promise.all([app.cache.get(1), app.cache.get(2)]));
      expect(seen).toEqual([undefined, undefined]);
    });
  });

  it('does not read what the transaction evicted while the commit is under way', async () => {
    let found!: Promise<string>;
    await app.run(async () => {
      await app.rows.remove(1);
      found = app.rows.find(1, () => 'new');
    });
    expect(await found).toBe('new');
  });

  it('joins the outer transaction after a savepoint', async () => {
    const outer = await app.begin();
    const inner = await outer.do(() => app.begin());
    const held = await inner.do(slowPut('late'));
    await inner.commit();
    await held.finish();
    expect(await app.cache.get(1)).toBe('old');
    await outer.commit();
    expect(await app.cache.get(1)).toBe('late');
  });

  it('does not replace a newer put of that transaction', async () => {
    const transaction = await app.begin();
    const held = await transaction.do(slowPut('older'));
    await transaction.do(() => app.rows.save(1, () => 'newer'));
    await transaction.commit();
    await held.finish();
    expect(await app.cache.has(1)).toBe(false);
  });

  it('evicts what a commit that is under way stores', async () => {
    const transaction = await app.begin();
    const held = await transaction.do(async () => {
      await app.cache.clear();
      await app.cache.put(1, 'older');
      await app.rows.find(2, () => 'older');
      return Promise.all([1, 2].map((id) => hold((body) => app.rows.remove(id, body), '')));
    });
    const committed = transaction.commit();
    await new Promise(setImmediate);
    await Promise.all([committed, ...held.map((eviction) => eviction.finish())]);
    expect([await app.cache.has(1), await app.cache.has(2)]).toEqual([false, false]);
  });
});
