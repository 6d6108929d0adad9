import {
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  Scope,
  type OnModuleInit,
  type Provider,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { Cacheable, CacheConfig, CachingModule, uncached } from 'nestjs-caching';
import { boot, serve } from '../support/app.js';
import { call, problems } from './helpers.js';

let runs: number;
beforeEach(() => {
  runs = 0;
});

@Injectable()
class Prices {
  @Cacheable('prices')
  find(id: number) {
    return ++runs;
  }

  twice(id: number) {
    return [this.find(id), this.find(id)];
  }
}

const TOKEN = 'prices-token';
const later = async () => {
  await new Promise(setImmediate);
  return new Prices();
};

describe('every kind of provider is cached', () => {
  const kinds: Record<string, () => Provider[]> = {
    useClass: () => [{ provide: TOKEN, useClass: Prices }],
    'useClass, request-scoped': () => [{ provide: TOKEN, useClass: Prices, scope: Scope.REQUEST }],
    'useClass, transient': () => [{ provide: TOKEN, useClass: Prices, scope: Scope.TRANSIENT }],
    useFactory: () => [{ provide: TOKEN, useFactory: () => new Prices() }],
    'useFactory, async': () => [{ provide: TOKEN, useFactory: later }],
    'useFactory, request-scoped': () => [
      { provide: TOKEN, useFactory: () => new Prices(), scope: Scope.REQUEST },
    ],
    'useFactory, async and request-scoped': () => [
      { provide: TOKEN, useFactory: later, scope: Scope.REQUEST },
    ],
    'useFactory, injecting REQUEST': () => [
      { provide: TOKEN, useFactory: () => new Prices(), inject: [REQUEST] },
    ],
    'useFactory, transient': () => [
      { provide: TOKEN, useFactory: () => new Prices(), scope: Scope.TRANSIENT },
    ],
    useValue: () => [{ provide: TOKEN, useValue: new Prices() }],
    'useValue, frozen': () => [{ provide: TOKEN, useValue: Object.freeze(new Prices()) }],
    useExisting: () => [Prices, { provide: TOKEN, useExisting: Prices }],
  };

  @Controller()
  class Shop {
    constructor(@Inject(TOKEN) private readonly prices: Prices) {}

    @Get()
    get() {
      return [this.prices.find(1), this.prices.find(2)];
    }
  }

  it.each(Object.keys(kinds))('%s', async (kind) => {
    const { url } = await serve({ providers: kinds[kind](), controllers: [Shop] });
    expect((await call(url)).body).toEqual([1, 2]);
    expect((await call(url)).body).toEqual([1, 2]);
  });

  const singletons = Object.keys(kinds).filter((kind) => !/request/i.test(kind));
  describe.each(['before', 'after'])('in onModuleInit of a module imported %s', (order) => {
    it.each(singletons)('%s', async (kind) => {
      @Module({ providers: kinds[kind]() })
      class Feature implements OnModuleInit {
        constructor(@Inject(TOKEN) readonly prices: Prices) {}

        onModuleInit() {
          this.prices.find(1);
        }
      }
      const imports = [Feature, CachingModule.forRoot()];
      const { get, manager } = await boot({
        caching: false,
        imports: order === 'before' ? imports : imports.reverse(),
      });

      expect(await manager.getCache('prices').get(1)).toBe(1);
      expect(get(Feature).prices.find(1)).toBe(1);
    });
  });

  it('leaves other values alone', async () => {
    const values = [null, 0, 'text', Object.create(null), () => 1, Prices];
    const { get } = await boot({
      providers: values.map((useValue, at) => ({ provide: `value-${at}`, useValue })),
    });
    values.forEach((value, at) => expect(get(`value-${at}`)).toBe(value));
  });
});

describe('an instance', () => {
  it('is cached on this.method()', async () => {
    const { get } = await boot({ providers: [Prices] });
    expect(get(Prices).twice(1)).toEqual([1, 1]);
  });

  it('is cached in its own onModuleInit', async () => {
    @Injectable()
    class Eager extends Prices {
      onModuleInit() {
        this.find(1);
      }
    }
    const { get } = await boot({ providers: [Eager] });
    expect([runs, get(Eager).find(1)]).toEqual([1, 1]);
  });

  it('runs uncached when made with plain new, even beside an app', async () => {
    const { get } = await boot({ providers: [Prices] });
    get(Prices).find(1);
    expect(new Prices().twice(1)).toEqual([2, 3]);
  });

  it('shows nothing of the cache to JSON or Object.keys', async () => {
    const { get } = await boot({ providers: [Prices] });
    get(Prices).find(1);
    expect(JSON.stringify(get(Prices))).toBe('{}');
    expect(Object.keys(get(Prices))).toEqual([]);
  });

  it('runs the plain method through uncached(), and stores nothing', async () => {
    const prices = (await boot({ providers: [Prices] })).get(Prices);
    expect([prices.find(1), uncached(prices).find(1), prices.find(1)]).toEqual([1, 2, 1]);
    expect([uncached(prices).find(2), prices.find(2)]).toEqual([3, 4]);
  });

  it('keeps its private fields under uncached()', async () => {
    @Injectable()
    class Counter {
      #count = 0;

      @Cacheable()
      next() {
        return ++this.#count;
      }
    }
    const counter = (await boot({ providers: [Counter] })).get(Counter);
    expect([counter.next(), uncached(counter).next(), counter.next()]).toEqual([1, 2, 1]);
  });
});

describe('two apps in one process', () => {
  it.each<[string, Provider]>([
    ['class', Prices],
    ['factory', { provide: Prices, useFactory: () => new Prices() }],
  ])('keep the entries of a %s provider apart', async (_, provider) => {
    const first = await boot({ providers: [provider] });
    const second = await boot({ providers: [provider] });
    const findInBoth = () => [first.get(Prices).find(1), second.get(Prices).find(1)];

    expect(findInBoth()).toEqual([1, 2]);
    await first.manager.clearAll();
    expect(findInBoth()).toEqual([3, 2]);
    await first.app.close();
    expect(second.get(Prices).find(1)).toBe(2);
  });

  it('keep their options apart', async () => {
    const on = await boot({ providers: [Prices] });
    const off = await boot({ providers: [Prices], caching: { enabled: false } });
    expect(on.get(Prices).twice(1)).toEqual([1, 1]);
    expect(off.get(Prices).twice(1)).toEqual([2, 3]);
  });

  it('hand a value provider on, from a closed app to the next', async () => {
    const providers = [{ provide: Prices, useValue: new Prices() }];
    const first = await boot({ providers });
    first.get(Prices).find(1);
    await first.app.close();

    const second = await boot({ providers });
    expect(second.get(Prices).twice(1)).toEqual([2, 2]);
    expect(await second.manager.getCache('prices').get(1)).toBe(2);
  });
});

describe('an inherited method', () => {
  abstract class Repository {
    @Cacheable()
    find(id: number) {
      return `${this.constructor.name} ${++runs}`;
    }
  }

  it('gets a cache named after each concrete class', async () => {
    @Injectable()
    class Cats extends Repository {}
    @Injectable()
    class Dogs extends Repository {}
    const { get, manager } = await boot({ providers: [Cats, Dogs] });

    expect([get(Cats).find(1), get(Dogs).find(1), get(Cats).find(1)]).toEqual([
      'Cats 1',
      'Dogs 2',
      'Cats 1',
    ]);
    expect([...manager.cacheNames].sort()).toEqual(['Cats.find', 'Dogs.find']);
  });

  it('follows the @CacheConfig of the subclass', async () => {
    @Injectable()
    @CacheConfig('cats')
    class Cats extends Repository {}
    const { get, manager } = await boot({ providers: [Cats] });
    get(Cats).find(1);
    expect(await manager.getCache('cats').get(1)).toBe('Cats 1');
  });

  it('is cached through super, while its plain override is not', async () => {
    @Injectable()
    class Cats extends Repository {
      calls = 0;

      override find(id: number) {
        return `${super.find(id)}, call ${++this.calls}`;
      }
    }
    const cats = (await boot({ providers: [Cats] })).get(Cats);
    expect([cats.find(1), cats.find(1)]).toEqual(['Cats 1, call 1', 'Cats 1, call 2']);
  });
});

describe('a provider that injects REQUEST', () => {
  const withMethod = (decorator: MethodDecorator) => {
    @Injectable()
    class Profile {
      constructor(@Inject(REQUEST) readonly request: unknown) {}

      @decorator
      mine() {}
    }
    return Profile;
  };

  it('gets a boot warning for a method with no parameters and no key', async () => {
    const { logs } = await boot({ providers: [withMethod(Cacheable() as MethodDecorator)] });
    expect(problems(logs)).toEqual([expect.stringContaining('Profile.mine')]);
  });

  it('gets none with a key', async () => {
    const keyed = Cacheable({ key: '#root.target.request.user' }) as MethodDecorator;
    expect(problems((await boot({ providers: [withMethod(keyed)] })).logs)).toEqual([]);
  });

  it('gets none with a partition', async () => {
    const { logs } = await boot({
      caching: { defaults: { partition: () => 'tenant' } },
      providers: [withMethod(Cacheable() as MethodDecorator)],
    });
    expect(problems(logs)).toEqual([]);
  });
});
