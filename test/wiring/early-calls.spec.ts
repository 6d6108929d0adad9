import {
  forwardRef,
  Inject,
  Injectable,
  Module,
  type ModuleMetadata,
  type Provider,
  UseGuards,
} from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  Cacheable,
  CacheEvict,
  CacheManager,
  CachingInterceptor,
  CachingModule,
  uncached,
} from 'nestjs-caching';
import { boot, closeAfterTest, gate } from '../support/app.js';
import { cachingError } from './helpers.js';

@Injectable()
class Users {
  runs = 0;
  removals = 0;

  @Cacheable('users')
  async find(id: number) {
    return ++this.runs;
  }

  @CacheEvict('users')
  async remove(id: number) {
    this.removals++;
  }
}

/** Nest has gone as far as it can without the options by the time that they come. */
const lateOptions = () => new Promise<object>((resolve) => setImmediate(resolve, {}));
const lateRoot = () => CachingModule.forRootAsync({ useFactory: lateOptions });

async function findRemoveFind(users: Users) {
  const before = [await users.find(1), await users.find(1)];
  await users.remove(1);
  return [...before, await users.find(1)];
}

function moduleOf(providers: Provider[]) {
  @Module({ providers, exports: providers })
  class Shared {}
  return Shared;
}

const start = (metadata: ModuleMetadata) => boot({ caching: false, ...metadata });

describe("another provider's factory, while the options are being made", () => {
  it('waits for a class provider to be cached', async () => {
    const { get } = await start({
      imports: [lateRoot()],
      providers: [Users, { provide: 'seen', inject: [Users], useFactory: findRemoveFind }],
    });
    expect(get('seen')).toEqual([1, 1, 2]);
  });

  describe.each<[string, () => Provider]>([
    ['a value', () => ({ provide: Users, useValue: new Users() })],
    ['what a factory has made', () => ({ provide: Users, useFactory: async () => new Users() })],
  ])('that calls %s', (_, users) => {
    it('is refused an eviction', async () => {
      const never = CachingModule.forRootAsync({ useFactory: () => gate<object>() });
      const useFactory = async (users: Users) => {
        // Up to Nest 11.0, a factory can run before any provider of the library does.
        await new Promise(setImmediate);
        await users.remove(1);
      };
      await expect(
        start({
          imports: [never],
          providers: [users(), { provide: 'job', inject: [Users], useFactory }],
        }),
      ).rejects.toMatchObject(cachingError('INVALID_OPTION', 'Users.remove', 'CacheManager'));
    });

    it('waits if it injects CacheManager', async () => {
      const seen = { provide: 'seen', inject: [Users, CacheManager], useFactory: findRemoveFind };
      const { get } = await start({ imports: [lateRoot()], providers: [users(), seen] });
      expect(get('seen')).toEqual([1, 1, 2]);
    });
  });

  it('runs uncached when a test replaces the interceptor', async () => {
    const module = await Test.createTestingModule({ imports: [lateRoot()], providers: [Users] })
      .overrideProvider(CachingInterceptor)
      .useValue({ intercept: (_, next) => next.handle() })
      .compile();
    expect(await findRemoveFind(closeAfterTest(module).get(Users))).toEqual([1, 2, 3]);
  });
});

describe('an options factory', () => {
  const injectingUsers = (work: (users: Users) => Promise<unknown>) =>
    CachingModule.forRootAsync({
      imports: [moduleOf([Users])],
      inject: [Users],
      useFactory: (users: Users) => work(users).then(() => ({})),
    });

  it('is refused an eviction, before the method has done anything', async () => {
    let refusal: unknown;
    const root = injectingUsers((users) => users.remove(1).catch((error) => (refusal = error)));
    const { get } = await start({ imports: [root] });
    expect(refusal).toMatchObject(cachingError('INVALID_OPTION', 'Users.remove', 'uncached'));
    expect(get(Users).removals).toBe(0);
  });

  it('may run an evicting method through uncached()', async () => {
    const { get } = await start({
      imports: [injectingUsers((users) => uncached(users).remove(1))],
    });
    expect(get(Users).removals).toBe(1);
  });

  it('may seal a provider, which is cached all the same', async () => {
    const root = injectingUsers(async (users) => Object.seal(users));
    const { get } = await start({ imports: [root] });
    expect(await findRemoveFind(get(Users))).toEqual([1, 1, 2]);
  });

  @Injectable()
  class ByType {
    constructor(readonly users: Users) {}
  }
  @Injectable()
  class ByProperty {
    @Inject(Users) users!: Users;
  }
  @Injectable()
  class ByForwardRef {
    constructor(@Inject(forwardRef(() => Users)) readonly users: unknown) {}
  }
  @Injectable()
  class Guard {
    @Cacheable({ key: () => 'all' })
    canActivate() {
      return true;
    }
  }
  @Injectable()
  @UseGuards(Guard)
  class ByGuard {}

  it.each<[string, object]>([
    ['a parameter type', { useClass: ByType }],
    ['a property', { useClass: ByProperty }],
    ['a forward reference', { useClass: ByForwardRef }],
    ['a guard', { useClass: ByGuard }],
    ['an alias', { useExisting: Users }],
    ['an optional token', { inject: [{ token: Users, optional: true }], useFactory: () => 1 }],
    ['ModuleRef', { inject: [ModuleRef], useFactory: (ref: ModuleRef) => ref.create(Users) }],
  ])('may need a cached class through %s', async (_, provider) => {
    const root = CachingModule.forRootAsync({
      imports: [moduleOf([Users, { provide: 'config', ...provider } as Provider])],
      inject: ['config'],
      useFactory: lateOptions,
    });
    const { get } = await start({ imports: [root] });
    expect(await findRemoveFind(get(Users))).toEqual([1, 1, 2]);
  });
});
