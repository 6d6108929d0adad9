import { Cacheable } from 'nestjs-caching';
import { firstValueFrom } from 'rxjs';
import { bootFeed, listen, settle } from './observables.js';
import { throwing } from './support.js';

const boom = new Error('boom');

async function bootTwo() {
  const booted = await bootFeed([Cacheable('a')]);
  const { service } = booted;
  const [first, second] = [listen(service.watch(1)), listen(service.watch(1))];
  await settle();
  return { ...booted, first, second, source: service.sources[0] };
}

describe('concurrent subscribers', () => {
  it('share one source as it goes, and each get their own copies', async () => {
    const { service, first, second, source } = await bootTwo();

    source.next({ n: 1 });
    const late = listen(service.watch(1));
    await settle();
    source.next({ n: 2 });
    expect(second.seen).toEqual([{ n: 1 }, { n: 2 }]);
    source.complete();

    for (const { seen } of [first, second, late])
      expect(seen).toEqual([{ n: 1 }, { n: 2 }, 'done']);
    expect(new Set([first, second, late].flatMap(({ seen }) => seen.slice(0, 2))).size).toBe(6);
    expect(service.runs).toBe(1);
  });

  it.each([[[]], [[1]], [[1, 2]]])(
    'share a source that gives %j and ends',
    async (values: number[]) => {
      const { service, second, source } = await bootTwo();

      for (const value of values) source.next(value);
      source.complete();
      await settle();
      expect([second.seen, service.runs]).toEqual([[...values, 'done'], 1]);
    },
  );

  it('share one value under firstValueFrom', async () => {
    const { service } = await bootFeed([Cacheable('a')]);
    const calls = [1, 1, 1].map((id) => firstValueFrom(service.watch(id)));

    service.sources[0].next('one');
    service.sources[0].complete();
    expect([await Promise.all(calls), service.runs]).toEqual([['one', 'one', 'one'], 1]);
  });

  it.each([
    ['before any value', [], false],
    ['right after a value', [1], false],
    ['some time after a value', [1], true],
  ])('share an error %s', async (_, values, pause) => {
    const { service, first, second, source } = await bootTwo();

    for (const value of values) source.next(value);
    if (pause) await settle();
    source.error(boom);
    await settle();
    for (const { seen } of [first, second]) expect(seen).toEqual([...values, boom]);
    expect(service.runs).toBe(1);
  });

  it('keep the source when the first one leaves, and it is stored', async () => {
    const { service, first, second, source } = await bootTwo();
    source.next(1);
    await settle();

    first.leave();
    source.next(2);
    source.complete();
    expect([first.seen, second.seen]).toEqual([[1], [1, 2, 'done']]);
    expect(listen(service.watch(1)).seen).toEqual([1, 2, 'done']);
  });

  it('stop the source when the last one leaves', async () => {
    const { first, second, source } = await bootTwo();
    source.next(1);
    await settle();

    first.leave();
    expect(source.closed).toBe(false);
    second.leave();
    expect(source.closed).toBe(true);
  });

  it('start again, once, when the first one leaves before any value', async () => {
    const { service, first, second, source } = await bootTwo();
    const third = listen(service.watch(1));

    first.leave();
    await settle();
    service.sources[1].next(1);
    service.sources[1].complete();
    await settle();
    for (const { seen } of [second, third]) expect(seen).toEqual([1, 'done']);
    expect([source.closed, service.runs]).toEqual([true, 2]);
  });

  it('go on, and can leave, after a value that cannot be copied', async () => {
    class Money {}
    const { service, cache } = await bootFeed([Cacheable('a')], {
      classes: [{ type: Money, encode: () => 0, decode: throwing(boom) }],
    });
    const listeners = [listen(service.watch(1)), listen(service.watch(1))];
    const [source] = service.sources;
    source.next(1);
    await settle();
    source.next(new Money());
    for (const { leave } of listeners) leave();
    await settle();

    for (const { seen } of listeners) expect(seen).toEqual([1, new Money()]);
    expect([source.closed, cache().stats().errors]).toEqual([true, 1]);
  });

  it('start nothing when all have left', async () => {
    const { service, first, second } = await bootTwo();

    second.leave();
    first.leave();
    await settle();
    expect(service.runs).toBe(1);
    listen(service.watch(1));
    expect(service.runs).toBe(2);
  });

  it('neither join nor store a source that began before an eviction', async () => {
    const { service, cache, source } = await bootTwo();
    source.next('old');

    await cache().evict(1);
    const later = listen(service.watch(1));
    service.sources[1].next('new');
    service.sources[1].complete();
    source.complete();
    expect(later.seen).toEqual(['new', 'done']);
    expect(await cache().get(1)).toBe('new');
  });

  it('go on past the limit of what is kept, where a newcomer gets its own source', async () => {
    const { service, second, source } = await bootTwo();
    source.next(0);
    await settle();

    for (let value = 1; value < 12_000; value++) source.next(value);
    const late = listen(service.watch(1));
    await settle();
    expect([second.seen.length, late.seen, service.runs]).toEqual([12_000, [], 2]);
  });
});
