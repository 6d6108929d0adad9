import { Cacheable, CacheConfig, type CacheDecorator } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { bootMethod, bootOne, failure } from './support.js';

describe('@Cacheable', () => {
  it.each<[string, CacheDecorator, string[]]>([
    ['a name', Cacheable('a'), ['a']],
    ['a list', Cacheable(['a', 'b']), ['a', 'b']],
    ['a list with a repeat', Cacheable(['a', 'a']), ['a']],
    ['a name and options', Cacheable('a', {}), ['a']],
    ['cacheNames', Cacheable({ cacheNames: ['a', 'b'] }), ['a', 'b']],
    ['options in second place', Cacheable(undefined, { cacheNames: 'a' }), ['a']],
    ['nothing', Cacheable(), ['Subject.run']],
  ])('takes %s', async (_, decorator, names) => {
    const { service, manager, cache } = await bootMethod([decorator]);

    expect([await service.run(1), await service.run(1), await service.run(2)]).toEqual([1, 1, 2]);
    expect([...manager.cacheNames]).toEqual(names);
    for (const name of names) expect(await cache(name).get(1)).toBe(1);
  });

  it.each<[string, CacheDecorator]>([
    ['SpEL', Cacheable('a', { key: "'user:' + #id" })],
    ['a function', Cacheable('a', { key: ({ args: [id] }) => `user:${id}` })],
    ['a generator', Cacheable('a', { keyGenerator: ({ args: [id] }) => `user:${id}` })],
  ])('takes its key from %s', async (_, decorator) => {
    const { service, held } = await bootMethod([decorator]);

    expect([await service.run(7), await service.run(7)]).toEqual([1, 1]);
    expect(await held([7, 'user:7'])).toEqual(['user:7']);
  });

  it('gives each function the call, and evaluates a key once', async () => {
    const seen: Record<string, unknown[]> = { key: [], unless: [] };
    const { service } = await bootMethod([
      Cacheable('a', {
        key: (context) => seen.key.push({ ...context }),
        unless: (context) => seen.unless.push({ ...context }) === 0,
      }),
    ]);
    await service.run(7);

    const call = { args: [7], target: service, methodName: 'run', request: undefined };
    expect(seen).toEqual({ key: [call], unless: [{ ...call, result: 1 }] });
  });

  it.each(['#id > 0', ({ args }) => args[0] > 0])(
    'neither reads nor stores when the condition %s is false',
    async (condition) => {
      const { service, seed, held } = await bootMethod([Cacheable('a', { condition })]);
      await seed([-1, 1]);

      expect([await service.run(-1), await service.run(-2)]).toEqual([1, 2]);
      expect(await service.run(1)).toBe('old');
      expect(await held([-1, -2])).toEqual([-1]);
    },
  );

  it('evaluates no key when the condition is false', async () => {
    const { service } = await bootMethod([
      Cacheable('a', { key: '#id', condition: '#id != null' }),
    ]);
    expect(await service.run(null)).toBe(1);
  });

  it.each(['#result == 1', ({ result }) => result === 1])(
    'does not store when unless %s is true, but still reads',
    async (unless) => {
      const { service, cache } = await bootMethod([Cacheable('a', { unless })]);

      expect([await service.run(1), await service.run(1), await service.run(1)]).toEqual([1, 2, 2]);
      await cache().put(1, 1);
      expect(await service.run(1)).toBe(1);
    },
  );

  it.each([null, undefined, 0, '', false, NaN])('counts a stored %p as a hit', async (value) => {
    const { service } = await bootMethod([Cacheable('a')]);
    service.body = () => value;

    await service.run(1);
    expect(await service.run(1)).toBe(value);
    expect(service.runs).toBe(1);
  });

  it.each([1000, '1s', () => 1000, ({ result }) => `${result}s`])(
    'expires after the ttl %s',
    async (ttl) => {
      const { service, clock } = await bootMethod([Cacheable('a', { ttl })]);
      await service.run(1);

      clock.advance(999);
      expect(await service.run(1)).toBe(1);
      clock.advance(1);
      expect(await service.run(1)).toBe(2);
    },
  );

  it.each([0, -1, '0s'])('stores nothing for a computed ttl of %p', async (ttl) => {
    const { service } = await bootMethod([Cacheable('a', { ttl: () => ttl })]);
    expect([await service.run(1), await service.run(1)]).toEqual([1, 2]);
  });

  it.each([['1'], [1], [['x', 1]], [({ args }) => args[0]], [({ result }) => ['x', result]]])(
    'labels its entry with the tags %s, in that cache only',
    async (tags) => {
      const { service, cache, held } = await bootMethod([Cacheable(['a', 'b'], { tags })]);
      await service.run(1);

      await cache().evictTags('other');
      expect(await held([1])).toEqual([1]);
      await cache().evictTags('1');
      expect([await held([1], 'a'), await held([1], 'b')]).toEqual([[], [1]]);
    },
  );
});

describe('a nameless @Cacheable', () => {
  class Base {
    @Cacheable()
    name(id: number) {
      return this.constructor.name;
    }
  }
  class Cats extends Base {}
  class Dogs extends Base {}

  it('gets a cache for each concrete class, even where caches must be declared', async () => {
    const { get, manager } = await boot({
      providers: [Cats, Dogs],
      caching: { caches: { a: {} }, createUnknownCaches: false },
    });

    expect([get(Cats).name(1), get(Dogs).name(1)]).toEqual(['Cats', 'Dogs']);
    expect([...manager.cacheNames].sort()).toEqual(['Cats.name', 'Dogs.name', 'a']);
  });

  it('takes the options that are declared under its name', async () => {
    const { service, clock } = await bootMethod([Cacheable()], {
      caches: { 'Subject.run': { ttl: 5 } },
    });
    await service.run(1);

    clock.advance(5);
    expect(await service.run(1)).toBe(2);
  });

  it('is not shared by two classes with one name', async () => {
    const types = ['first', 'second'].map((answer) => {
      class Twin {
        @Cacheable()
        find() {
          return answer;
        }
      }
      return Twin;
    });
    const { get } = await boot({ providers: types });

    expect(types.map((type) => get(type).find())).toEqual(['first', 'second']);
  });
});

describe('the most specific setting', () => {
  it.each([
    ['method', 40, { method: 40, type: 30, cache: 20 }],
    ['class', 30, { type: 30, cache: 20 }],
    ['cache', 20, { cache: 20 }],
    ['defaults', 10, {}],
  ])('of ttl is that of the %s', async (_, life, ttl: Record<string, number>) => {
    @CacheConfig('a', { ttl: ttl.type })
    class Users {
      runs = 0;
      @Cacheable({ ttl: ttl.method })
      find() {
        return ++this.runs;
      }
    }
    const caching = { defaults: { ttl: 10 }, caches: { a: { ttl: ttl.cache } } };
    const { service, clock } = await bootOne(Users, caching);
    service.find();

    clock.advance(life - 1);
    expect(service.find()).toBe(1);
    clock.advance(1);
    expect(service.find()).toBe(2);
  });

  it.each([
    ['key', { key: "'key'" }, true],
    ['method', { keyGenerator: () => 'method' }, true],
    ['class', {}, true],
    ['module', {}, false],
  ])('of the key is that of the %s', async (key, options, onClass) => {
    @CacheConfig({ cacheNames: 'a', keyGenerator: onClass ? () => 'class' : undefined })
    class Users {
      @Cacheable(options)
      find(id: number) {
        return id;
      }
    }
    const { service, held } = await bootOne(Users, { keyGenerator: () => 'module' });
    service.find(1);

    expect(await held([1, 'key', 'method', 'class', 'module'])).toEqual([key]);
  });

  it('of the cache name is that of the method, then of the nearest class', async () => {
    @CacheConfig('base', { keyGenerator: ({ methodName }) => methodName })
    class Base {
      @Cacheable()
      inherited() {}
      @Cacheable('own')
      named() {}
    }
    @CacheConfig('derived')
    class Derived extends Base {}
    const { service, manager, held } = await bootOne(Derived);
    service.inherited();
    service.named();

    expect([...manager.cacheNames].sort()).toEqual(['derived', 'own']);
    expect(await held(['inherited', 'named'], 'derived')).toEqual(['inherited']);
    expect(await held(['inherited', 'named'], 'own')).toEqual(['named']);
  });
});

describe('an expression that fails before the body', () => {
  it.each<[string, object, string]>([
    ['a null key', { key: () => null }, 'INVALID_KEY'],
    ['an undefined key', { keyGenerator: () => undefined }, 'INVALID_KEY'],
    ['an async key', { key: async () => 1 }, 'INVALID_KEY'],
    ['an async condition', { condition: async () => false }, 'EXPRESSION_FAILED'],
    ['a SpEL condition that is a number', { condition: '#id' }, 'EXPRESSION_FAILED'],
    ['a property of null', { key: '#id.a.b' }, 'EXPRESSION_FAILED'],
  ])('rejects, and names the method: %s', async (_, options, code) => {
    const { service } = await bootMethod([Cacheable('a', options)]);

    await expect(service.run(1)).rejects.toEqual(failure(code, /^Subject\.run: /));
    expect(service.runs).toBe(0);
  });
});
