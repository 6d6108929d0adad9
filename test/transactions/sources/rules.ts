import { setImmediate as turn } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { gate, manualClock } from '../../support/app.js';
import { faultyStore } from './faulty-store.js';
import type { Start } from './subjects.js';
import { rolledBack, usersOf } from './users.js';

/** What holds however transactions are marked. */
export function transactionRules(start: Start, url: () => string) {
  describe.each(['memory', 'a shared store'])('on %s', (kind) => {
    const open = async () =>
      usersOf(
        await start(url(), { defaults: kind === 'memory' ? {} : { store: faultyStore().store } }),
      );

    it('evicts at the commit what an outsider read meanwhile', async () => {
      const { transaction, update, cache, outsider, find } = await open();
      await transaction(async () => {
        await update(1, 'Eve');
        await cache.evict(1);
        expect(await outsider(() => find(1))).toBe('Ada');
      });
      expect(await find(1)).toBe('Eve');
    });

    it('shows puts and evictions inside, and the old values outside', async () => {
      const { transaction, update, rename, cache, outsider, find } = await open();
      const both = () => Promise.all([find(1), find(2)]);
      await both();
      await transaction(async () => {
        await rename(1, 'Eve');
        await update(2, 'Max');
        await cache.evict(2);
        expect(await both()).toEqual(['Eve', 'Max']);
        expect(await outsider(both)).toEqual(['Ada', 'Bob']);
      });
      expect(await cache.get(1)).toBe('Eve');
      expect(await both()).toEqual(['Eve', 'Max']);
    });

    it('neither shares nor stores an uncommitted read', async () => {
      const { transaction, update, select, cache, outsider, find } = await open();
      await rolledBack(transaction, async () => {
        await update(1, 'Eve');
        const inside = await cache.getOrLoad(1, async () => {
          expect(await outsider(() => find(1))).toBe('Ada');
          return select(1);
        });
        expect(inside).toBe('Eve');
      });
      expect(await cache.get(1)).toBe('Ada');
    });

    it('does not publish what an old snapshot read', async () => {
      const { transaction, query, select, rename, cache, outsider, find } = await open();
      await transaction(async () => {
        await query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ');
        await select(2);
        await outsider(() => rename(1, 'Eve').then(() => cache.evict(1)));
        expect(await find(1)).toBe('Ada');
      });
      expect(await find(1)).toBe('Eve');
    });

    it('keeps a released savepoint and drops a failed one', async () => {
      const { transaction, savepoint, rename, cache, outsider } = await open();
      await transaction(async () => {
        await savepoint(() => rename(1, 'Eve'));
        await rolledBack(savepoint, () => rename(2, 'Max'));
        expect(await outsider(() => cache.get(1))).toBeUndefined();
      });
      expect([await cache.get(1), await cache.get(2)]).toEqual(['Eve', undefined]);
    });

    it('rolls back a savepoint with its transaction, but not an independent one', async () => {
      const { transaction, savepoint, rename, select, cache } = await open();
      await rolledBack(transaction, async () => {
        await savepoint(() => rename(1, 'Eve'));
        await transaction(() => rename(2, 'Max'));
      });
      expect([await select(1), await select(2)]).toEqual(['Ada', 'Max']);
      expect([await cache.get(1), await cache.get(2)]).toEqual([undefined, 'Max']);
    });
  });

  it('does not put what the rollback of a savepoint beside it has undone', async () => {
    const { transaction, savepoint, rename, select, find } = await usersOf(await start(url()));
    await transaction(async () => {
      const [opened, renamed] = [gate(), gate()];
      const beside = rolledBack(savepoint, () => (opened.open(), renamed));
      await opened;
      await rename(1, 'Eve');
      renamed.open();
      await beside;
    });
    expect([await select(1), await find(1)]).toEqual(['Ada', 'Ada']);
  });

  it('lets no expired entry hide the failed query that dooms a transaction', async () => {
    const clock = manualClock();
    const { transaction, query, rename, cache, find } = await usersOf(
      await start(url(), { clock, defaults: { ttl: '1m', staleIfError: '1h' } }),
    );
    await find(2);
    clock.advance(60_000);
    const doomed = transaction(async () => {
      await rename(1, 'Eve');
      await cache.getOrLoad(2, () => query('SELECT 1 / 0').then(String));
    });
    await expect(doomed).rejects.toThrow(/division by zero/);
    expect(await find(1)).toBe('Ada');
  });

  it('reports a write that fails after the commit, and makes the others', async () => {
    const { store, hooks } = faultyStore();
    const { transaction, rename, select, manager } = await usersOf(
      await start(url(), { caches: { users: { store }, second: {}, third: {} } }),
    );
    const failed: string[] = [];
    manager.on('error', ({ cache }) => failed.push(cache));
    const others = ['second', 'third'].map((name) => manager.getCache(name));
    const result = await transaction(async () => {
      await rename(1, 'Eve');
      for (const other of others) await other.put(1, 'Eve');
      hooks.beforeSwap = () => Promise.reject(new Error('The store is down.'));
      return 'done';
    });
    hooks.beforeSwap = () => undefined;
    expect([result, await select(1)]).toEqual(['done', 'Eve']);
    expect(new Set(failed)).toEqual(new Set(['users']));
    expect(await Promise.all(others.map((other) => other.get(1)))).toEqual(['Eve', 'Eve']);
  });

  it('holds the caller until a slow store has the write', async () => {
    const { store, hooks } = faultyStore();
    const { transaction, rename, find } = await usersOf(
      await start(url(), { defaults: { store } }),
    );
    await find(1);
    const [reached, released] = [gate(), gate()];
    const resumed = jest.fn();
    const done = transaction(async () => {
      await rename(1, 'Eve');
      hooks.beforeSwap = () => (reached.open(), released);
    }).then(resumed);
    await reached;
    await turn();
    expect(resumed).not.toHaveBeenCalled();
    released.open();
    await done;
    expect(await find(1)).toBe('Eve');
  });

  it('applies 500 evictions in batches, with no warning', async () => {
    const { store, hooks } = faultyStore();
    const { transaction, cache } = await usersOf(await start(url(), { defaults: { store } }));
    const ids = Array.from({ length: 500 }, (_, id) => id);
    await Promise.all(ids.map((id) => cache.put(id, 'old')));
    const warned = jest.spyOn(process, 'emitWarning');
    const swapped = (hooks.beforeSwap = jest.fn());
    await transaction(async () => {
      for (const id of ids) await cache.evict(id);
    });
    expect(swapped.mock.calls.length).toBeLessThan(25);
    expect(await Promise.all(ids.map((id) => cache.has(id)))).not.toContain(true);
    expect(warned).not.toHaveBeenCalled();
    warned.mockRestore();
  });
}

/** What holds when a source can tell the COMMIT from the work before it. */
export function commitRules(start: Start, url: () => string) {
  it('evicts what it would have written when the COMMIT fails', async () => {
    const { transaction, rename, cache, find } = await usersOf(await start(url()));
    await Promise.all([find(1), find(2), cache.put(3, 'Kept')]);
    const failing = transaction(async () => {
      await rename(1, 'Bob');
      await cache.evict(2);
    });
    await expect(failing).rejects.toThrow(/duplicate key/);
    expect(await Promise.all([1, 2, 3].map((id) => cache.has(id)))).toEqual([false, false, true]);
  });

  it('leaves the cache alone when the work fails', async () => {
    const { transaction, rename, cache, find } = await usersOf(await start(url()));
    await find(1);
    await rolledBack(transaction, () => rename(1, 'Eve'));
    expect(await cache.get(1)).toBe('Ada');
  });
}
