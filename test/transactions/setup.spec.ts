import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Cacheable, CachePut, CacheTransaction, CacheTransactions } from 'nestjs-caching';
import { boot, manualClock } from '../support/app.js';
import { mustHit, ROLLBACK, Rows, start } from './support.js';

@Injectable()
class Synchronous {
  @Cacheable('rows', { key: '#id' })
  find(id: number, value: string): string {
    return value;
  }

  @CachePut('rows', { key: '#id' })
  save(id: number, value: string): string {
    return value;
  }
}

const rollBack = (transactions: CacheTransactions, work: () => Promise<unknown>) =>
  expect(transactions.run(() => work().then(() => Promise.reject(ROLLBACK)))).rejects.toBe(
    ROLLBACK,
  );

afterEach(() => jest.restoreAllMocks());

describe('transactionAware', () => {
  it('is set per cache', async () => {
    const { get, manager } = await boot({
      caching: { caches: { aware: { transactionAware: true }, plain: {} } },
    });
    const caches = ['aware', 'plain'].map((name) => manager.getCache(name));
    await rollBack(get(CacheTransactions), () => Promise.all(caches.map((c) => c.put(1, 'new'))));
    expect(await Promise.all(caches.map((cache) => cache.get(1)))).toEqual([undefined, 'new']);
  });

  it("covers the app's first cache, made inside a transaction", async () => {
    const { get, manager, logs } = await boot({
      caching: { defaults: { transactionAware: true } },
    });
    await rollBack(get(CacheTransactions), () => manager.getCache('late').put(1, 'uncommitted'));
    expect(await manager.getCache('late').has(1)).toBe(false);
    expect(logs.filter(({ level }) => level === 'warn')).toEqual([]);
  });

  it('publishes no load of a cache that is younger than the transaction', async () => {
    const { run, manager } = await start({});
    await run(async () => {
      await manager.getCache('late').getOrLoad(1, () => 'unchecked');
      await manager.getCache('late').put(2, 'put');
    });
    const late = manager.getCache('late');
    expect([await late.get(1), await late.get(2)]).toEqual([undefined, 'put']);
  });

  it('is asked for once, when no cache has it', async () => {
    const { run, logs } = await start({ transactionAware: false });
    expect([await run(() => 1), await run(() => 2)]).toEqual([1, 2]);
    expect(logs.filter(({ message }) => message.includes('transactionAware'))).toHaveLength(1);
  });

  it('keeps a synchronous method synchronous', async () => {
    const { get, begin } = await start({}, [Synchronous]);
    const service = get(Synchronous);
    const transaction = await begin();
    const inside = () => [service.find(1, 'a'), service.save(1, 'b'), service.find(1, 'c')];
    expect(await transaction.do(inside)).toEqual(['a', 'b', 'b']);
    expect(service.find(1, 'outside')).toBe('outside');
    await transaction.commit();
    expect(service.find(1, 'outside')).toBe('b');
  });

  it("counts a load's ttl from the load, not from the commit", async () => {
    const clock = manualClock();
    const { get, manager } = await boot({
      caching: { clock, caches: { rows: { ttl: 100, transactionAware: true } } },
    });
    const cache = manager.getCache('rows');
    await get(CacheTransactions).run(async () => {
      await cache.getOrLoad(1, () => 'loaded');
      clock.advance(99);
    });
    expect(await cache.has(1)).toBe(true);
    clock.advance(1);
    expect(await cache.has(1)).toBe(false);
  });

  it("keeps one app's transaction out of another app", async () => {
    const [one, two] = [await start({}), await start({})];
    await rollBack(one.get(CacheTransactions), () => two.cache.put(1, 'new'));
    expect(await two.cache.get(1)).toBe('new');
  });

  it.each([
    [false, ['run', 'enterWith', 'getStore']],
    [true, ['run', 'enterWith']],
  ] as const)('as %s, with no transaction, never calls %j', async (transactionAware, methods) => {
    const spies = methods.map((method) => jest.spyOn(AsyncLocalStorage.prototype, method));
    const { rows, cache, app } = await start({ transactionAware });
    await rows.find(1, () => 'loaded');
    await rows.find(1, mustHit);
    await rows.save(1, () => 'put');
    await rows.removeFirst(1);
    await cache.clear();
    await app.close();
    for (const spy of spies) expect(spy).not.toHaveBeenCalled();
  });
});

describe('marking a transaction', () => {
  it('covers a thenable that works only when it is awaited', async () => {
    const { run, cache } = await start({});
    const lazy: PromiseLike<never> = {
      then: (resolve, reject) =>
        cache
          .put(1, 'uncommitted')
          .then(() => Promise.reject(ROLLBACK))
          .then(resolve, reject),
    };
    await expect(run(() => lazy)).rejects.toBe(ROLLBACK);
    expect(await cache.has(1)).toBe(false);
  });

  it('refuses bad arguments', async () => {
    const { run } = await start({});
    const refusal = { code: 'INVALID_OPTION' };
    await expect(run(Promise.resolve() as never)).rejects.toMatchObject(refusal);
    await expect(run(() => 1, { independant: true } as never)).rejects.toMatchObject(refusal);
  });

  it('refuses a method that returns no promise', () => {
    expect(() => {
      class Wrong {
        @CacheTransaction()
        count(): number {
          return 1;
        }
      }
      return Wrong;
    }).toThrow('Wrong.count: @CacheTransaction needs a method that returns a promise.');
  });

  it('just runs the method of an instance that Nest does not know', async () => {
    expect(await new Rows().transact(() => Promise.resolve(7))).toBe(7);
  });
});
