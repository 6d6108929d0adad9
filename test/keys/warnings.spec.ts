import { Inject, Injectable, Module, type Provider } from '@nestjs/common';
import { argsKey, Cacheable, type CacheDecorator, CacheEvict, CachePut } from 'nestjs-caching';
import { stack } from '../decorators/support.js';
import { boot, type BootOptions } from '../support/app.js';

async function warnings(options: BootOptions) {
  const { logs } = await boot(options);
  return logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
}

function moduleOf(...providers: Provider[]) {
  @Module({ providers })
  class Feature {}
  return Feature;
}

describe('two providers of one class', () => {
  function clientWith(options = {}) {
    @Injectable()
    class Client {
      constructor(@Inject('region') readonly region: string) {}
      @Cacheable('a', options)
      find(id: number) {}
    }
    return Client;
  }
  const Client = clientWith();
  const region = (useValue: string) => ({ provide: 'region', useValue });
  const values = (type = Client) =>
    ['eu', 'us'].map((provide) => ({ provide, useValue: new type(provide) }));

  it.each<[string, Provider[]]>([
    ['values', values()],
    ['factories', ['eu', 'us'].map((id) => ({ provide: id, useFactory: () => new Client(id) }))],
    ['classes', [region('x'), ...['eu', 'us'].map((provide) => ({ provide, useClass: Client }))]],
  ])('get a warning as %s', async (_, providers) => {
    expect(await warnings({ providers })).toEqual([
      expect.stringMatching(/"eu".* and "us".*Client\.find.*"key".*target/),
    ]);
  });

  it.each([
    ['us', 1],
    ['eu', 0],
  ])('in modules configured with eu and %s get %i warnings', async (other, count) => {
    const imports = ['eu', other].map((name) => moduleOf(Client, region(name)));
    expect(await warnings({ imports })).toHaveLength(count);
  });

  it.each<[string, Provider[]]>([
    ['an alias', [region('eu'), Client, { provide: 'alias', useExisting: Client }]],
    [
      'a factory that passes one on',
      [{ provide: 'same', useFactory: (one) => one, inject: [Client] }, region('eu'), Client],
    ],
    ['SpEL that names the instance', values(clientWith({ key: '{#root.target.region, #id}' }))],
    ['a function that does', values(clientWith({ key: ({ target }: any) => target.region }))],
  ])('get none for %s', async (_, providers) => {
    expect(await warnings({ providers })).toEqual([]);
  });

  it("get none if the module's generator names the instance", async () => {
    const caching = { keyGenerator: ({ target, args }: any) => [target.region, args] };
    expect(await warnings({ providers: values(), caching })).toEqual([]);
  });
});

describe('a key of several parameters', () => {
  const byId = { key: '#id' };
  const never = [expect.stringMatching(/^Users\.update: .*never match.*Users\.find.*"key"/)];

  it.each<[string, object, CacheDecorator[], unknown[]]>([
    ['an eviction by id', {}, [CacheEvict('a', byId)], never],
    ['a put by id', {}, [CachePut('a', { key: '#result.id' })], never],
    ['a list of ids', {}, [CacheEvict('a', { keys: '{#id}' })], never],
    ['a function', {}, [CacheEvict('a', { key: ({ args }) => args[0] })], never],
    ['a read by id', byId, [CacheEvict('a')], never],
    ['both by id', byId, [CacheEvict('a', byId)], []],
    ['argsKey', {}, [CacheEvict('a', { key: ({ args }) => argsKey(args[0], undefined) })], []],
    ['a clear as well', {}, [CacheEvict('a', byId), CacheEvict('a', { allEntries: true })], []],
    ['another cache', {}, [CacheEvict('b', byId)], []],
  ])('is checked against %s', async (_, read, writes, expected) => {
    class Users {
      @Cacheable('a', read)
      find(id: number, manager?: object) {}
      @stack(writes)
      update(id: number, changes: object) {}
    }
    expect(await warnings({ providers: [Users] })).toEqual(expected);
  });

  it('beside a reader that fits gets a warning only if it takes the same id', async () => {
    class Users {
      @Cacheable('a')
      one(id: number) {}
      @Cacheable('a')
      find(id: number, manager?: object) {}
      @Cacheable('a')
      search(text: string, page: number, size: number) {}
      @CacheEvict('a', byId)
      update(id: number) {}
    }
    expect(await warnings({ providers: [Users] })).toEqual(never);
  });
});

describe('an override of a decorated method', () => {
  class Base {
    @CacheEvict('a')
    async update(id: number) {}
  }
  class Silent extends Base {
    override async update(id: number) {
      // super.update(id) is not called.
    }
  }
  class Heir extends Silent {}
  class Calling extends Base {
    override async update(id: number) {
      await super.update(id);
    }
  }
  class Decorated extends Silent {
    @CacheEvict('a')
    override async update(id: number) {}
  }

  it('gets one warning if it does not call super', async () => {
    expect(await warnings({ providers: [Silent, Heir] })).toEqual([
      expect.stringMatching(/^Silent\.update overrides Base\.update.*super.*@CacheEvict/),
    ]);
  });

  it.each([Calling, Decorated])('gets none in %p', async (type) => {
    expect(await warnings({ providers: [type] })).toEqual([]);
  });
});
