import { applyDecorators } from '@nestjs/common';
import { Cacheable, CacheEvict, CachePut } from 'nestjs-caching';
import { bootMethod, bootOne, throwing } from './support.js';

const boom = new Error('boom');

describe('one call', () => {
  it('evicts early, looks up, runs, fills, puts and evicts, however they are stacked', async () => {
    const log: string[] = [];
    const note = (name: string, value: unknown) => () => (log.push(name), value);
    const { service } = await bootMethod([
      CacheEvict('a', { key: note('evict', 1) }),
      CachePut('b', { key: note('put key', 1), unless: note('put unless', false) }),
      Cacheable('d', { key: note('first lookup', 1), unless: note('fill', false) }),
      Cacheable('c', { key: note('second lookup', 1) }),
      CacheEvict('e', { key: note('early evict', 1), beforeInvocation: true }),
    ]);
    service.body = note('body', 1);
    await service.run(1);

    expect(log.join(', ')).toBe(
      'early evict, put key, evict, first lookup, second lookup, body, fill, put unless, put key, evict',
    );
  });

  it('takes the first hit, a null included, and fills no other cache', async () => {
    const { service, cache, held } = await bootMethod([Cacheable(['c', 'b']), Cacheable('a')]);
    await cache('b').put(1, null);
    await cache('a').put(1, 'later');

    expect(await service.run(1)).toBeNull();
    expect([service.runs, await held([1], 'c')]).toEqual([0, []]);
  });

  it('fills every cacheable after a miss, each on its own terms', async () => {
    const { service, held } = await bootMethod([
      Cacheable('a'),
      Cacheable('a', { key: '2' }),
      Cacheable('a', { key: '3', unless: 'true' }),
      Cacheable('a', { key: '4', condition: 'false' }),
    ]);
    await service.run(1);

    expect(await held([1, 2, 3, 4])).toEqual([1, 2]);
  });

  it.each([
    [undefined, 1, [1]],
    ['#id == 1', 1, [1]],
    ['#id == 2', 'old', []],
    ['#result == 5', 1, []],
    ['#id == 2 and #result == 1', 'old', []],
    [({ args }) => args[0] === 2, 'old', []],
    [({ result }) => result === 1, 1, [1]],
  ])('on a hit, with the put condition %s, gives %p', async (condition, answer, put) => {
    const { service, seed, cache, held } = await bootMethod([
      Cacheable('a'),
      CachePut('b', { condition }),
    ]);
    await seed([1]);

    expect(await service.run(1)).toBe(answer);
    expect([await cache().get(1), await held([1], 'b')]).toEqual(['old', put]);
  });

  it('evicts after a hit too, with the hit as the result', async () => {
    const { service, seed, held } = await bootMethod([
      Cacheable('a'),
      CacheEvict('b', { key: '#result' }),
    ]);
    await seed([1]);
    await seed(['old'], 'b');

    expect(await service.run(1)).toBe('old');
    expect(await held(['old'], 'b')).toEqual([]);
  });

  it.each([
    ['a late eviction removes the fill', [CacheEvict('a'), Cacheable('a')], []],
    ['a late clear removes the put', [CacheEvict('a', { allEntries: true }), CachePut('a')], []],
    [
      'a late tag removes the put',
      [CacheEvict('a', { tags: 't' }), CachePut('a', { tags: 't' })],
      [],
    ],
    [
      'a fill follows an early eviction',
      [Cacheable('a'), CacheEvict('a', { beforeInvocation: true })],
      [1],
    ],
    [
      'a put follows an early clear',
      [CachePut('a'), CacheEvict('a', { allEntries: true, beforeInvocation: true })],
      [1],
    ],
    ['a put follows a fill', [CachePut('a'), Cacheable('a')], [1]],
  ])('%s', async (_, decorators, left) => {
    const { service, held } = await bootMethod(decorators);

    expect(await service.run(1)).toBe(1);
    expect(await held([1])).toEqual(left);
  });

  it("passes on the body's own error, and does nothing after it", async () => {
    const { service, seed, held, cache } = await bootMethod([
      Cacheable('a'),
      CachePut('a', { key: '2' }),
      CacheEvict('a', { key: '3' }),
      CacheEvict('a', { key: '4', beforeInvocation: true }),
    ]);
    service.body = throwing(boom);
    await seed([2, 3, 4]);

    await expect(service.run(1)).rejects.toBe(boom);
    expect([await held([1, 2, 3, 4]), await cache().get(2)]).toEqual([[2, 3], 'old']);
  });

  it.each([
    ['unless of a cacheable', Cacheable('b', { unless: throwing(boom) })],
    ['ttl of a cacheable', Cacheable('b', { ttl: throwing(boom) })],
    ['tags of a cacheable', Cacheable('b', { tags: throwing(boom) })],
    ['key of a put', CachePut('b', { key: throwing(boom) })],
    ['key of an eviction', CacheEvict('b', { key: throwing(boom) })],
    ['condition of an eviction', CacheEvict('b', { condition: throwing(boom) })],
  ])('throws a failure in the %s after the other operations', async (_, failing) => {
    const { service, seed, held } = await bootMethod([
      failing,
      Cacheable('a'),
      CachePut('a', { key: '2' }),
      CacheEvict('a', { key: '3' }),
    ]);
    await seed([3]);

    await expect(service.run(1)).rejects.toBe(boom);
    expect([await held([1, 2, 3]), await held([1], 'b')]).toEqual([[1, 2], []]);
  });

  it('does not run the body when an early eviction fails', async () => {
    const { service } = await bootMethod([
      CacheEvict('a', { key: throwing(boom), beforeInvocation: true }),
    ]);

    await expect(service.run(1)).rejects.toBe(boom);
    expect(service.runs).toBe(0);
  });
});

describe('decorators', () => {
  const Saves = (name: string) =>
    applyDecorators(CachePut(name, { key: '#result' }), CacheEvict(name));
  const shared = Cacheable();

  class Users {
    @Cacheable('b')
    @Cacheable('a')
    async stacked(id: number) {}

    @applyDecorators(Cacheable('a', { key: '#id' }), Cacheable('b', { key: '#id' }))
    async applied(id: number) {}

    @Saves('a')
    @CacheEvict('b')
    save(id: number) {
      return id + 1;
    }

    @shared
    double(id: number) {
      return id * 2;
    }

    @shared
    triple(id: number) {
      return id * 3;
    }
  }

  it('stack from the top, where applyDecorators puts its last argument', async () => {
    const { service, cache } = await bootOne(Users);
    for (const name of ['a', 'b']) await cache(name).put(1, name);

    expect([await service.stacked(1), await service.applied(1)]).toEqual(['b', 'b']);
  });

  it("compose into a user's own", async () => {
    const { service, seed, held } = await bootOne(Users);
    for (const name of ['a', 'b']) await seed([1], name);

    expect(service.save(1)).toBe(2);
    expect([await held([1, 2]), await held([1], 'b')]).toEqual([[2], []]);
  });

  it('can be made once and used twice', async () => {
    const { service } = await bootOne(Users);
    expect([service.double(1), service.triple(1), service.double(1)]).toEqual([2, 3, 2]);
  });
});
