import { Readable } from 'node:stream';
import { type CacheDecorator, CacheEvict, CachePut } from 'nestjs-caching';
import { gate } from '../support/app.js';
import { bootMethod, failure, throwing } from './support.js';

const boom = new Error('boom');

describe('@CachePut', () => {
  it('always runs, and replaces the entry in each cache', async () => {
    const { service, cache } = await bootMethod([CachePut(['a', 'b'])]);

    expect([await service.run(7), await service.run(7)]).toEqual([1, 2]);
    expect([await cache('a').get(7), await cache('b').get(7)]).toEqual([2, 2]);
  });

  it.each([{ key: '#result.id' }, { key: ({ result }) => result.id }, { keyGenerator: () => 9 }])(
    'takes its key from %p',
    async (options) => {
      const { service, held } = await bootMethod([CachePut('a', options)]);
      service.body = () => ({ id: 9 });
      await service.run(1);

      expect(await held([1, 9])).toEqual([9]);
    },
  );

  it('sets a ttl and tags', async () => {
    const { service, cache, clock, held } = await bootMethod([
      CachePut('a', { ttl: ({ result }) => result * 10, tags: ({ args: [id] }) => `t${id}` }),
    ]);
    for (const id of [1, 2, 3]) await service.run(id);

    clock.advance(10);
    await cache().evictTags('t3');
    expect(await held([1, 2, 3])).toEqual([2]);
  });

  it.each([{ condition: 'false' }, { condition: '#result > 1' }, { unless: '#result == 1' }])(
    'leaves the old entry for %j, and needs no key',
    async (options) => {
      const { service, seed, cache } = await bootMethod([
        CachePut('a', { key: '#id', ...options }),
      ]);
      await seed([1]);

      await service.run(1);
      expect(await cache().get(1)).toBe('old');
      service.runs = 0;
      expect(await service.run(null)).toBe(1);
    },
  );

  it.each<[string, object, object, unknown]>([
    ['a ttl of zero', { ttl: () => 0 }, {}, 'new'],
    ['null without cacheNull', {}, { cacheNull: false }, null],
    ['a value over maxBytes', {}, { maxBytes: 1000 }, 'x'.repeat(5000)],
    ['a stream', {}, {}, Readable.from([])],
  ])('evicts its key when it stores nothing: %s', async (_, options, defaults, value) => {
    const { service, seed, held } = await bootMethod([CachePut('a', options)], { defaults });
    service.body = () => value;
    await seed([1, 2]);

    expect(await service.run(1)).toBe(value);
    expect(await held([1, 2])).toEqual([2]);
  });

  it.each(['condition', 'unless', 'ttl', 'tags'])('evicts its key when %s fails', async (name) => {
    const { service, seed, held } = await bootMethod([CachePut('a', { [name]: throwing(boom) })]);
    await seed([1]);

    await expect(service.run(1)).rejects.toBe(boom);
    expect(await held([1])).toEqual([]);
  });
});

describe('@CacheEvict', () => {
  it.each<[string, CacheDecorator, number[]]>([
    ['the default key', CacheEvict('a'), [2, 3]],
    ['a SpEL key', CacheEvict('a', { key: '#id + 1' }), [1, 3]],
    ['a key from the result', CacheEvict('a', { key: ({ result }) => result }), [1, 2]],
    ['a generated key', CacheEvict('a', { keyGenerator: () => 2 }), [1, 3]],
    ['SpEL keys', CacheEvict('a', { keys: '{#id, #result}' }), [2]],
    ['a set of keys', CacheEvict('a', { keys: () => new Set([1, 2]) }), [3]],
    ['no keys', CacheEvict('a', { keys: () => [] }), [1, 2, 3]],
    ['a tag', CacheEvict('a', { tags: 't2' }), [1, 3]],
    ['any of the tags', CacheEvict('a', { tags: ['t1', 't2'] }), [3]],
    ['computed tags', CacheEvict('a', { tags: ({ result }) => `t${result}` }), [1, 2]],
    ['no tags', CacheEvict('a', { tags: [] }), [1, 2, 3]],
    ['all entries', CacheEvict('a', { allEntries: true }), []],
    ['a key beside allEntries: false', CacheEvict('a', { key: '2', allEntries: false }), [1, 3]],
    ['on a true condition', CacheEvict('a', { condition: '#result == 3' }), [2, 3]],
    [
      'nothing on a false one',
      CacheEvict('a', { allEntries: true, condition: 'false' }),
      [1, 2, 3],
    ],
  ])('evicts %s, in its own cache only', async (_, decorator, left) => {
    const { service, cache, held } = await bootMethod([decorator]);
    service.body = () => 3;
    for (const name of ['a', 'b']) {
      for (const id of [1, 2, 3]) await cache(name).put(id, 'old', { tags: `t${id}` });
    }

    expect(await service.run(1)).toBe(3);
    expect([await held([1, 2, 3]), await held([1, 2, 3], 'b')]).toEqual([left, [1, 2, 3]]);
  });

  it.each([false, true])('keeps to its time with beforeInvocation: %p', async (before) => {
    const { service, seed, held } = await bootMethod([
      CacheEvict('a', { beforeInvocation: before }),
    ]);
    const body = gate();
    service.body = () => body;
    await seed([1]);

    const call = service.run(1);
    expect(await held([1])).toEqual(before ? [] : [1]);
    await seed([1]);
    body.open();
    await call;
    expect(await held([1])).toEqual(before ? [1] : []);
  });

  it.each([['12'], [1], [null]])('refuses keys that give %p', async (keys: any) => {
    const { service } = await bootMethod([CacheEvict('a', { keys: () => keys })]);
    await expect(service.run(1)).rejects.toEqual(failure('INVALID_KEY', /Subject\.run: .*list/));
  });

  it.each([null, () => 1])('evicts the other keys of a list that holds %p', async (bad) => {
    const { service, seed, held } = await bootMethod([
      CacheEvict('a', { keys: () => [1, bad, 2] }),
    ]);
    await seed([1, 2, 3]);

    await expect(service.run(1)).rejects.toEqual(failure('INVALID_KEY', /^Subject\.run: /));
    expect(await held([1, 2, 3])).toEqual([3]);
  });
});
