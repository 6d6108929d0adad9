import { NotFoundException, ServiceUnavailableException } from '@nestjs/common';
import { lastValueFrom } from 'rxjs';
import { eventually, onEachStore } from '../support/each-store.js';
import { start } from './source.js';

const FAILURE = new Error('down');

onEachStore((store) => {
  /** An entry of 1 under the key 1, which has just expired. */
  async function expired(options = {}) {
    const app = await start({ ...store.options(), ttl: '1m', staleIfError: '10m', ...options });
    await app.source.find(1);
    app.clock.advance(60_000);
    return app;
  }

  it('stands in for each failed load until its time is up, and reports the error', async () => {
    const { source, cache, errors, clock } = await expired();
    source.fail(FAILURE);
    expect(await cache.has(1)).toBe(false);
    expect(await Promise.all([source.find(1), source.find(1)])).toEqual([1, 1]);
    clock.advance(540_000);
    expect(await source.find(1)).toBe(1);
    expect(errors).toEqual([FAILURE, FAILURE]);
    clock.advance(60_000);
    await expect(source.find(1)).rejects.toBe(FAILURE);
  });

  it('is not used while loads succeed', async () => {
    expect(await (await expired()).source.find(1)).toBe(2);
  });

  describe.each(['evict', 'evictTags', 'clear'])('after %s', (method) => {
    const remove = (cache) => cache[method](method === 'evict' ? '1' : ['tag']);

    it('is never used', async () => {
      const { source, cache } = await expired();
      await remove(cache);
      source.fail(FAILURE);
      await expect(source.find(1)).rejects.toBe(FAILURE);
    });

    it('is not used by a load that was under way', async () => {
      const { source, cache } = await expired();
      const load = source.hold();
      const call = source.find(1);
      await eventually(() => expect(source.runs).toBe(2));
      await remove(cache);
      load.fail(FAILURE);
      await expect(call).rejects.toBe(FAILURE);
    });
  });

  it.each([
    [true, FAILURE],
    [false, 1],
  ])('in a transaction, with transactionAware: %s, gives %s', async (transactionAware, answer) => {
    const { source, transactions } = await expired({ transactionAware });
    source.fail(FAILURE);
    expect(await transactions.run(() => source.find(1)).catch((error) => error)).toBe(answer);
    expect(await source.find(1)).toBe(1);
  });

  it('gives way to an HttpException below 500 only', async () => {
    const { source } = await expired();
    source.fail(new NotFoundException());
    await expect(source.find(1)).rejects.toBeInstanceOf(NotFoundException);
    source.fail(new ServiceUnavailableException());
    expect(await source.find(1)).toBe(1);
  });

  it('stands in for an Observable, and for the loader of getOrLoad', async () => {
    const { source, cache, clock } = await expired();
    await lastValueFrom(source.watch());
    clock.advance(60_000);
    source.fail(FAILURE);
    expect(await Promise.all([1, 2].map(() => lastValueFrom(source.watch())))).toEqual([2, 2]);
    expect(await cache.getOrLoad(1, () => source.load())).toBe(1);
  });
});
