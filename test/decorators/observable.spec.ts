import { Cacheable, CacheEvict, CachePut } from 'nestjs-caching';
import { EMPTY, firstValueFrom, from, lastValueFrom, map, of, range, retry, take } from 'rxjs';
import { bootFeed, listen } from './observables.js';
import { failure, throwing } from './support.js';

const boom = new Error('boom');

describe('a cacheable Observable', () => {
  it('does nothing until it is subscribed to, and looks up at each subscription', async () => {
    const { service, cache } = await bootFeed([Cacheable('a')]);
    service.body = () => of(service.runs);

    const feed = service.watch(1);
    expect([service.runs, cache().stats().misses]).toEqual([0, 0]);
    expect([await lastValueFrom(feed), await lastValueFrom(feed)]).toEqual([1, 1]);
    await cache().evict(1);
    expect(await lastValueFrom(feed)).toBe(2);
  });

  it('passes values on as they come, and replays them as they were', async () => {
    const { service } = await bootFeed([Cacheable('a')]);
    const { seen } = listen(service.watch(1));
    const [source] = service.sources;
    const value = { step: 1 };

    source.next(value);
    expect(seen).toEqual([{ step: 1 }]);
    value.step = 2;
    source.next(value);
    source.complete();
    value.step = 3;
    expect(listen(service.watch(1)).seen).toEqual([{ step: 1 }, { step: 2 }, 'done']);
    expect(service.runs).toBe(1);
  });

  it.each([[[]], [[null]], [[undefined]], [[[]]], [[[1, 2]]], [[1, 2]]])(
    'replays the values %j',
    async (values: unknown[]) => {
      const { service } = await bootFeed([Cacheable('a')]);
      service.body = () => from(values);

      expect(listen(service.watch(1)).seen).toStrictEqual([...values, 'done']);
      expect(listen(service.watch(1)).seen).toStrictEqual([...values, 'done']);
      expect(service.runs).toBe(1);
    },
  );

  it.each([
    ['at once', () => of('one')],
    ['later', () => from(Promise.resolve('one'))],
  ])('is stored under firstValueFrom, if its one value comes %s', async (_, body) => {
    const { service, cache } = await bootFeed([Cacheable('a')]);
    service.body = body;

    expect(await firstValueFrom(service.watch(1))).toBe('one');
    expect(await cache().get(1)).toBe('one');
  });

  it('is not stored in part under firstValueFrom', async () => {
    const { service } = await bootFeed([Cacheable('a')]);
    service.body = () => of(1, 2);

    expect(await firstValueFrom(service.watch(1))).toBe(1);
    expect(listen(service.watch(1)).seen).toEqual([1, 2, 'done']);
  });

  it('gives unless its last value, or none', async () => {
    const { service } = await bootFeed([Cacheable('a', { unless: '#result == null' })]);
    for (const source of [EMPTY, of(1, null), of(null, 1), of('never')]) {
      service.body = () => source;
      listen(service.watch(1));
    }
    expect(service.runs).toBe(3);
  });

  it('passes an error on, stores nothing, and can be retried', async () => {
    const { service } = await bootFeed([Cacheable('a')]);
    const { seen } = listen(service.watch(1).pipe(retry(1)));

    service.sources[0].next(1);
    service.sources[0].error(new Error('first'));
    service.sources[1].error(boom);
    expect(seen).toEqual([1, boom]);
    expect(listen(service.watch(1)).seen).toEqual([]);
    expect(service.runs).toBe(3);
  });

  it('reports a body that throws, or a bad key, to the subscriber', async () => {
    const { service } = await bootFeed([Cacheable('a')]);
    service.body = throwing(boom);

    expect(listen(service.watch(1)).seen).toEqual([boom]);
    expect(listen(service.watch(1)).seen).toEqual([boom]);
    expect(listen(service.watch(Symbol())).seen).toEqual([failure('INVALID_KEY', /Feed\.watch/)]);
  });

  it('reports a body that gives no Observable', async () => {
    const { service } = await bootFeed([Cacheable('a')]);
    service.body = () => 1 as any;

    expect(listen(service.watch(1)).seen).toEqual([failure('WRONG_RESULT_KIND', /Feed\.watch/)]);
  });

  it.each([0, 1])('stops its source when the subscriber leaves after %i values', async (count) => {
    const { service } = await bootFeed([Cacheable('a')]);
    const { leave } = listen(service.watch(1));
    if (count > 0) service.sources[0].next(1);

    leave();
    expect(service.sources[0].closed).toBe(true);
    expect(listen(service.watch(1)).seen).toEqual([]);
    expect(service.runs).toBe(2);
  });

  it('stops an endless synchronous source', async () => {
    const { service } = await bootFeed([Cacheable('a')]);
    service.body = () => range(0, Infinity);

    expect(await lastValueFrom(service.watch(1).pipe(take(25_000)))).toBe(24_999);
    expect(listen(service.watch(1).pipe(take(2))).seen).toEqual([0, 1, 'done']);
  });

  it.each([
    ['10,000 values', () => range(0, 10_000), 10_000, 1],
    ['10,001 values', () => range(0, 10_001), 10_001, 2],
    ['40 MB', () => range(0, 40).pipe(map(() => Buffer.alloc(2 ** 20))), 40, 2],
  ])('passes on all of %s, and keeps them only within its limits', async (_, body, count, runs) => {
    const { service } = await bootFeed([Cacheable('a')]);
    service.body = body;

    expect(listen(service.watch(1)).seen.length).toBe(count + 1);
    expect(listen(service.watch(1)).seen.length).toBe(count + 1);
    expect(service.runs).toBe(runs);
  });
});

describe('an Observable that writes', () => {
  it.each([
    ['put', CachePut('a'), 'last'],
    ['eviction', CacheEvict('a'), undefined],
    ['clear', CacheEvict('a', { allEntries: true }), undefined],
  ])(
    'drops the old entry before its first value, and does its %s at the end',
    async (_, decorator, end) => {
      const { service, cache, seed } = await bootFeed([decorator]);
      await seed([1]);
      const reads: Promise<unknown>[] = [];
      const read = () => void reads.push(cache().get(1));

      service.watch(1).subscribe({ next: read, complete: read });
      read();
      service.sources[0].next('last');
      await cache().getOrLoad(1, () => 'loaded meanwhile');
      service.sources[0].complete();
      expect(await Promise.all(reads)).toEqual(['old', undefined, end]);
    },
  );

  it('evicts early only once it is subscribed to', async () => {
    const { service, seed, held } = await bootFeed([CacheEvict('a', { beforeInvocation: true })]);
    await seed([1]);

    const feed = service.watch(1);
    expect(await held([1])).toEqual([1]);
    listen(feed);
    expect(await held([1])).toEqual([]);
  });

  it('puts under firstValueFrom, by a key from its value', async () => {
    const { service, cache } = await bootFeed([CachePut('a', { key: '#result.id' })]);
    service.body = () => from(Promise.resolve({ id: 9 }));

    (await firstValueFrom(service.watch(1))).id = 0;
    expect(await cache().get(9)).toEqual({ id: 9 });
  });

  it('evicts when it completes with no value', async () => {
    const { service, seed, held } = await bootFeed([CacheEvict('a')]);
    service.body = () => EMPTY;
    await seed([1]);

    expect([listen(service.watch(1)).seen, await held([1])]).toEqual([['done'], []]);
  });

  it('writes nothing when it fails before a value', async () => {
    const { service, seed, held } = await bootFeed([CachePut('a'), CacheEvict('a', { key: '2' })]);
    await seed([1, 2]);

    const { seen } = listen(service.watch(1));
    service.sources[0].error(boom);
    expect([seen, await held([1, 2])]).toEqual([[boom], [1, 2]]);
  });

  it('drops the old entry when it is cut off, since the change may have been made', async () => {
    const { service, seed, held } = await bootFeed([CachePut('a')]);
    await seed([1]);

    listen(service.watch(1)).leave();
    expect(await held([1])).toEqual([]);
  });

  it('has dropped the old entry when it fails after a value', async () => {
    const { service, seed, held } = await bootFeed([CachePut('a')]);
    await seed([1, 2]);
    const { seen } = listen(service.watch(1));

    service.sources[0].next(1);
    service.sources[0].error(boom);
    expect([seen, await held([1, 2])]).toEqual([[1, boom], [2]]);
  });

  it('ends with the error of an expression, after the other operations', async () => {
    const { service, held } = await bootFeed([
      CacheEvict('b', { key: throwing(boom) }),
      CachePut('a'),
    ]);
    service.body = () => of(1);

    expect([listen(service.watch(1)).seen, await held([1])]).toEqual([[1, boom], [1]]);
  });
});
