import { Injectable, Module, type DynamicModule } from '@nestjs/common';
import { Cache, Cacheable, CacheEvict, CachePut, CachingModule, InjectCache } from 'nestjs-caching';
import { boot, compile, manualClock } from '../support/app.js';
import { cachingError } from './helpers.js';

@Injectable()
class Users {
  runs = 0;

  @Cacheable('users')
  find(id: number): number {
    return ++this.runs;
  }
}

@Module({ providers: [Users], exports: [Users] })
class UsersModule {}

describe('forRootAsync', () => {
  const clock = manualClock();
  const options = { clock, caches: { users: { ttl: '1s' } } };

  @Injectable()
  class Settings {
    async createCachingOptions() {
      return options;
    }
  }

  @Module({ providers: [Settings], exports: [Settings] })
  class SettingsModule {}

  const forms: Record<string, () => DynamicModule> = {
    useFactory: () =>
      CachingModule.forRootAsync({
        imports: [SettingsModule],
        inject: [Settings],
        useFactory: (settings: Settings) => settings.createCachingOptions(),
      }),
    useClass: () => CachingModule.forRootAsync({ useClass: Settings }),
    useExisting: () =>
      CachingModule.forRootAsync({ imports: [SettingsModule], useExisting: Settings }),
    'a factory that injects a provider with cached methods': () =>
      CachingModule.forRootAsync({
        imports: [UsersModule],
        inject: [Users],
        useFactory: () => options,
      }),
  };

  it.each(Object.keys(forms))('takes its options from %s', async (form) => {
    const { get } = await boot({ caching: false, imports: [forms[form](), UsersModule] });
    expect([get(Users).find(1), get(Users).find(1)]).toEqual([1, 1]);
    clock.advance(1_001);
    expect(get(Users).find(1)).toBe(2);
  });

  it('runs a cached method uncached while the options are being made', async () => {
    const root = CachingModule.forRootAsync({
      imports: [UsersModule],
      inject: [Users],
      useFactory: (users: Users) => ({ defaults: { maxEntries: users.find(1) + users.find(1) } }),
    });
    const { get } = await boot({ caching: false, imports: [root] });
    expect([get(Users).find(1), get(Users).find(1)]).toEqual([3, 3]);
  });

  it('checks the options', async () => {
    const root = CachingModule.forRootAsync({ useFactory: () => ({ defaults: { ttl: -1 } }) });
    await expect(boot({ caching: false, imports: [root] })).rejects.toMatchObject(
      cachingError('INVALID_OPTION', 'ttl'),
    );
  });
});

describe('forRoot', () => {
  it.each([
    ['equal options', () => CachingModule.forRoot()],
    ['other options', () => CachingModule.forRoot({ defaults: { ttl: '1m' } })],
    ['the async form', () => CachingModule.forRootAsync({ useFactory: () => ({}) })],
  ])('stops the boot when imported again with %s', async (_, again) => {
    @Module({ imports: [again()] })
    class Feature {}
    await expect(boot({ imports: [Feature] })).rejects.toMatchObject(
      cachingError('INVALID_OPTION', 'forRoot'),
    );
  });

  it('stops the boot when a method names an undeclared cache', async () => {
    await expect(
      boot({ caching: { caches: { user: {} } }, providers: [Users] }),
    ).rejects.toMatchObject(cachingError('UNKNOWN_CACHE', 'Users.find', 'users'));
  });

  it('checks the methods of a factory provider too', async () => {
    const providers = [{ provide: 'users', useFactory: () => new Users() }];
    await expect(boot({ caching: { caches: { user: {} } }, providers })).rejects.toMatchObject(
      cachingError('UNKNOWN_CACHE', 'Users.find', 'users'),
    );
  });

  it('runs every method uncached with enabled: false', async () => {
    @Injectable()
    class Writer {
      @CachePut('users', { key: '#id' })
      @CacheEvict('users', { tags: ['lists'] })
      save(id: number) {
        return 'saved';
      }
    }
    const { get } = await boot({ caching: { enabled: false }, providers: [Users, Writer] });
    expect(get(Writer).save(1)).toBe('saved');
    expect([get(Users).find(1), get(Users).find(1)]).toEqual([1, 2]);
  });

  it('is not needed for a decorated provider to run, uncached', async () => {
    const { module } = await compile({ caching: false, providers: [Users] });
    expect([module.get(Users).find(1), module.get(Users).find(1)]).toEqual([1, 2]);
  });
});

describe('forFeature', () => {
  it.each(['before', 'after'])('declares caches over the defaults, %s forRoot', async (order) => {
    const clock = manualClock();
    @Module({
      imports: [CachingModule.forFeature({ caches: { users: { maxEntries: 5 } } })],
      providers: [Users],
    })
    class Feature {}
    const imports = [
      Feature,
      CachingModule.forRoot({ clock, defaults: { ttl: '1s' }, caches: { other: {} } }),
    ];
    const { get, manager } = await boot({
      caching: false,
      imports: order === 'before' ? imports : imports.reverse(),
    });

    expect([...manager.cacheNames].sort()).toEqual(['other', 'users']);
    expect([get(Users).find(1), get(Users).find(1)]).toEqual([1, 1]);
    clock.advance(1_001);
    expect(get(Users).find(1)).toBe(2);
  });

  it('may be imported many times', async () => {
    const imports = ['a', 'b'].map((name) => CachingModule.forFeature({ caches: { [name]: {} } }));
    expect([...(await boot({ imports })).manager.cacheNames].sort()).toEqual(['a', 'b']);
  });

  it('stops the boot when two declare one cache with options that only look alike', async () => {
    const imports = ['a', 'b'].map((tenant) =>
      CachingModule.forFeature({ caches: { users: { partition: () => tenant } } }),
    );
    await expect(boot({ imports })).rejects.toMatchObject(cachingError('INVALID_OPTION', 'users'));
  });

  it('counts as a declaration, so a typo stops the boot', async () => {
    const imports = [CachingModule.forFeature({ caches: { user: {} } })];
    await expect(boot({ imports, providers: [Users] })).rejects.toMatchObject(
      cachingError('UNKNOWN_CACHE', 'users'),
    );
  });

  it('stops the boot when it declares a cache differently from forRoot', async () => {
    const imports = [CachingModule.forFeature({ caches: { users: { ttl: '1s' } } })];
    await expect(
      boot({ caching: { caches: { users: { ttl: '1h' } } }, imports }),
    ).rejects.toMatchObject(cachingError('INVALID_OPTION', 'users'));
  });
});

describe('@InjectCache', () => {
  @Injectable()
  class ByConstructor {
    constructor(@InjectCache('users') readonly cache: Cache<number>) {}
  }

  @Injectable()
  class ByProperty {
    @InjectCache('users')
    readonly cache!: Cache<number>;
  }

  describe.each([ByConstructor, ByProperty])('%p', (Holder) => {
    it.each([
      ['forRoot', { caching: { caches: { users: {} } } }],
      ['forFeature', { imports: [CachingModule.forFeature({ caches: { users: {} } })] }],
      ['nothing', {}],
    ])('gives the cache that methods use, declared by %s', async (_, options) => {
      const { get, manager } = await boot({ ...options, providers: [Users, Holder] });
      const { cache } = get<ByConstructor>(Holder);

      expect(cache).toBe(manager.getCache('users'));
      await cache.put(1, 42);
      expect(get(Users).find(1)).toBe(42);
    });

    it('stops the boot for an undeclared name', async () => {
      await expect(
        boot({ caching: { caches: { user: {} } }, providers: [Holder] }),
      ).rejects.toMatchObject(cachingError('UNKNOWN_CACHE', 'users'));
    });
  });

  it('works in a class that is defined after forRoot was called', async () => {
    const root = CachingModule.forRoot();
    @Injectable()
    class Late {
      constructor(@InjectCache('late') readonly cache: Cache<number>) {}
    }
    const { get, manager } = await boot({ caching: false, imports: [root], providers: [Late] });
    expect(get(Late).cache).toBe(manager.getCache('late'));
  });

  it('asks nothing of an app that does not use the class', async () => {
    expect([...(await boot({ caching: { caches: { other: {} } } })).manager.cacheNames]).toEqual([
      'other',
    ]);
    expect([...(await boot()).manager.cacheNames]).toEqual([]);
  });
});
