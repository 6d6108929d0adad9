import { Inject, Injectable } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { createCache } from 'cache-manager';
import {
  Cacheable,
  CacheConfig,
  type CacheDecorator,
  CacheEvict,
  cacheManagerStore,
  CachePut,
} from 'nestjs-caching';
import { boot } from '../support/app.js';
import { bootMethod, bootOne, failure, stack } from './support.js';

const wrong = (value: unknown): any => value;

describe('the boot stops', () => {
  it.each<[string, CacheDecorator, string, RegExp]>([
    ['a nameless put', CachePut(), 'INVALID_DECORATOR', /@CachePut names no cache/],
    [
      'a nameless eviction',
      CacheEvict({ allEntries: true }),
      'INVALID_DECORATOR',
      /names no cache/,
    ],
    ['an empty name', Cacheable(''), 'INVALID_OPTION', /cacheNames/],
    ['an empty list', Cacheable([]), 'INVALID_OPTION', /at least one name/],
    ['a null name', Cacheable(wrong(null)), 'INVALID_OPTION', /not null/],
    ['names given twice', Cacheable('a', { cacheNames: 'b' }), 'INVALID_OPTION', /twice/],
    ['two names without a list', Cacheable('a', wrong('b')), 'INVALID_OPTION', /not "b"/],
    ['a misspelt option', Cacheable(wrong({ unles: 'true' })), 'INVALID_OPTION', /"unless"/],
    ["another decorator's option", CacheEvict('a', wrong({ ttl: 1 })), 'INVALID_OPTION', /"ttl"/],
    ['a ttl of zero', Cacheable({ ttl: 0 }), 'INVALID_OPTION', /ttl/],
    ['a ttl that is no duration', Cacheable({ ttl: 'soon' }), 'INVALID_OPTION', /"soon"/],
    ['a key that is a number', Cacheable({ key: wrong(1) }), 'INVALID_OPTION', /key must be/],
    [
      'a generator by name',
      Cacheable({ keyGenerator: wrong('bean') }),
      'INVALID_OPTION',
      /function/,
    ],
    ['SpEL as a tag', Cacheable({ tags: ['#result.id'] }), 'INVALID_OPTION', /not SpEL/],
    ['a null tag', Cacheable({ tags: wrong([null]) }), 'INVALID_KEY', /tag must be/],
    [
      'key with keyGenerator',
      Cacheable({ key: '1', keyGenerator: () => 1 }),
      'INVALID_DECORATOR',
      /exclude/,
    ],
    [
      'key with allEntries',
      CacheEvict('a', { key: '1', allEntries: true }),
      'INVALID_DECORATOR',
      /exclude/,
    ],
    ['keys with tags', CacheEvict('a', { keys: '{1}', tags: 't' }), 'INVALID_DECORATOR', /exclude/],
    ['#result in a lookup key', Cacheable({ key: '#result' }), 'INVALID_EXPRESSION', /result/],
    [
      '#result in an early eviction',
      CacheEvict('a', { key: '#result', beforeInvocation: true }),
      'INVALID_EXPRESSION',
      /result/,
    ],
  ])('for %s, and names the method', async (_, decorator, code, message) => {
    const booting = bootMethod([decorator]);

    await expect(booting).rejects.toEqual(failure(code, message));
    await expect(booting).rejects.toThrow(/^Subject\.run: /);
  });

  it('for a mistake in @CacheConfig', async () => {
    @CacheConfig(wrong({ cacheName: 'a' }))
    class Users {
      @Cacheable()
      find() {}
    }
    await expect(bootOne(Users)).rejects.toEqual(
      failure('INVALID_OPTION', /Users.*@CacheConfig.*"cacheNames"/),
    );
  });
});

describe('a decorator in the wrong place', () => {
  class Users {
    static make() {}
    get size() {
      return 0;
    }
    find() {}
  }

  it.each([
    ['a class', () => wrong(Cacheable())(Users)],
    ['a static method', () => Cacheable()(Users, 'make')],
    ['an accessor', () => Cacheable()(Users.prototype, 'size')],
    ['a property', () => Cacheable()(Users.prototype, 'field')],
    ['a method, for @CacheConfig', () => wrong(CacheConfig('a'))(Users.prototype, 'find')],
  ])('throws on %s', (_, decorate) => {
    expect(decorate).toThrow(failure('INVALID_DECORATOR', /^Users.* belongs on/));
  });
});

describe('two classes of one name with nameless caches', () => {
  const version = (answer: string, name?: string) => {
    class Users {
      @Cacheable(name)
      async find(id: number) {
        return answer;
      }
    }
    return Users;
  };
  const onStore = () => ({ defaults: { store: cacheManagerStore(createCache()) } });

  it('stop the boot on a store, which another process may load in another order', async () => {
    await expect(
      boot({ caching: onStore(), providers: [version('v1'), version('v2')] }),
    ).rejects.toEqual(failure('KEY_CLASH', /^Users\.find: another class of this name/));
  });

  it.each([
    ['in memory', () => ({}), undefined],
    ['once one names its cache', onStore, 'users-v2'],
  ])('are kept apart %s', async (_, caching, name) => {
    const providers = [version('v1'), version('v2', name)];
    const { get } = await boot({ caching: caching(), providers });
    expect([await get(providers[0]).find(1), await get(providers[1]).find(1)]).toEqual([
      'v1',
      'v2',
    ]);
  });
});

describe('default keys in one cache', () => {
  function reports(decorator: CacheDecorator) {
    class Reports {
      @Cacheable('a')
      summary(id: number) {}
      @stack([decorator])
      details(id: number) {}
    }
    return Reports;
  }

  it.each([Cacheable('a'), Cacheable(['b', 'a'])])(
    'stop the boot, naming both methods',
    async (other) => {
      await expect(bootOne(reports(other))).rejects.toEqual(
        failure('KEY_CLASH', /Reports\.summary and Reports\.details .*"a"/),
      );
    },
  );

  it.each([
    ['a key', Cacheable('a', { key: "'d' + #id" })],
    ['a generator', Cacheable('a', { keyGenerator: () => 1 })],
    ['another cache', Cacheable('b')],
    ['a put', CachePut('a')],
    ['an eviction', CacheEvict('a')],
  ])('do not clash with %s', async (_, other) => {
    expect((await bootOne(reports(other))).warnings()).toEqual([]);
  });

  class Repository {
    @Cacheable('a')
    find(id: number) {
      return 'base';
    }
  }

  it('clash when two classes inherit one method', async () => {
    class Cats extends Repository {}
    class Dogs extends Repository {}

    await expect(boot({ providers: [Cats, Dogs] })).rejects.toEqual(
      failure('KEY_CLASH', /Cats\.find and Dogs\.find/),
    );
  });

  it('do not clash with the method that they override', async () => {
    class Cats extends Repository {
      @Cacheable('a')
      override find(id: number) {
        return `${super.find(id)} cat`;
      }
    }
    const { service } = await bootOne(Cats);

    expect([service.find(1), service.find(1)]).toEqual(['base cat', 'base cat']);
  });

  it.each([
    ['a put', CachePut('a'), 1],
    ['an eviction', CacheEvict('a'), 1],
    ['an early eviction', CacheEvict('a', { beforeInvocation: true }), 1],
    ['a put with a key', CachePut('a', { key: '#id' }), 0],
    ['an eviction by keys', CacheEvict('a', { keys: '{#id}' }), 0],
    ['an eviction by tags', CacheEvict('a', { tags: 't' }), 0],
    ['a clear', CacheEvict('a', { allEntries: true }), 0],
    ['a lookup', Cacheable('a'), 0],
  ])('warn only if %s with more parameters can never match', async (_, decorator, count) => {
    class Updates {
      @stack([decorator])
      update(id: number, changes: object) {}
    }
    const { logs } = await boot({ providers: [Updates, Repository] });

    const warning = expect.stringMatching(/Updates\.update.*Repository\.find.*"key".*"allEntries"/);
    const warnings = logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
    expect(warnings).toEqual(Array(count).fill(warning));
  });
});

describe('a method with no parameters in a class that injects REQUEST', () => {
  it.each([
    ['gets a warning', {}, {}, [expect.stringMatching(/Profile\.me .*REQUEST/)]],
    ['gets none with a key', { key: () => 'user' }, {}, []],
    ['gets none with a partition', {}, { partition: () => 'user' }, []],
  ])('%s', async (_, options, defaults, expected) => {
    @Injectable()
    class Profile {
      constructor(@Inject(REQUEST) readonly request: unknown) {}
      @Cacheable(options)
      me() {}
    }
    const { logs } = await boot({ providers: [Profile], caching: { defaults } });

    const warnings = logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
    expect(warnings).toEqual(expected);
  });
});
