import { Injectable, Module, Scope, type ModuleMetadata, type Provider } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Cache, Cacheable, CacheEvict, CachingModule, InjectCache } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { cachingError } from './helpers.js';

/** Boots an app. The tests define their classes afterwards, as a dynamic import would. */
async function start() {
  const { get, manager } = await boot({ caching: { caches: { eager: {} } } });
  const load = (metadata: ModuleMetadata) => {
    @Module(metadata)
    class Lazy {}
    return get(LazyModuleLoader).load(() => Lazy);
  };
  return { load, manager };
}

function defineReports(cacheName?: string) {
  let runs = 0;
  @Injectable()
  class Reports {
    @Cacheable({ cacheNames: cacheName })
    build(id: number) {
      return ++runs;
    }
  }
  return Reports;
}

describe('a lazy module', () => {
  it.each<[string, (type: new () => object) => Provider]>([
    ['class', (type) => type],
    ['request-scoped', (type) => ({ provide: type, useClass: type, scope: Scope.REQUEST })],
    ['factory', (type) => ({ provide: type, useFactory: () => new type() })],
    ['async factory', (type) => ({ provide: type, useFactory: async () => new type() })],
    ['value', (type) => ({ provide: type, useValue: new type() })],
  ])('has its %s provider cached', async (_, provide) => {
    const { load, manager } = await start();
    const Reports = defineReports('eager');
    const lazy = await load({ providers: [provide(Reports)] });

    expect((await lazy.resolve(Reports)).build(1)).toBe(1);
    expect((await lazy.resolve(Reports)).build(1)).toBe(1);
    expect(await manager.getCache('eager').get(1)).toBe(1);
  });

  it('gets a cache for a nameless method', async () => {
    const { load, manager } = await start();
    const Reports = defineReports();
    const reports = (await load({ providers: [Reports] })).get(Reports);

    expect([reports.build(1), reports.build(1)]).toEqual([1, 1]);
    expect(manager.cacheNames).toContain('Reports.build');
  });

  it('declares caches with forFeature, and injects them', async () => {
    const { load, manager } = await start();
    const Reports = defineReports('lazy');
    @Injectable()
    class Holder {
      @InjectCache('eager')
      readonly eager!: Cache<number>;

      constructor(@InjectCache('lazy') readonly lazy: Cache<number>) {}
    }
    const module = await load({
      imports: [CachingModule.forFeature({ caches: { lazy: { ttl: '1m' } } })],
      providers: [Reports, Holder],
    });

    module.get(Reports).build(1);
    expect(await module.get(Holder).lazy.get(1)).toBe(1);
    expect(module.get(Holder).lazy).toBe(manager.getCache('lazy'));
    expect(module.get(Holder).eager).toBe(manager.getCache('eager'));
  });

  it('fails to load when it injects an undeclared cache', async () => {
    const { load } = await start();
    @Injectable()
    class Holder {
      constructor(@InjectCache('eagre') readonly cache: Cache<number>) {}
    }
    await expect(load({ providers: [Holder] })).rejects.toMatchObject(
      cachingError('UNKNOWN_CACHE', 'eagre'),
    );
  });
});

// Nest 10 and early Nest 11 make the providers of such a module again.
describe('a lazy module that imports a module of the app', () => {
  it.each([
    ['forRoot', () => CachingModule.forRoot()],
    ['forRootAsync', () => CachingModule.forRootAsync({ useFactory: () => ({}) })],
  ])('shares the caches of its %s', async (form, root) => {
    @Module({ imports: [root()] })
    class Core {}
    const { get, manager } = await boot({ caching: false, imports: [Core] });

    const Reports = defineReports('reports');
    const name = `late-${form}`;
    @Injectable()
    class Holder {
      constructor(@InjectCache(name) readonly cache: Cache<number>) {}
    }
    @Module({ imports: [Core], providers: [Reports, Holder] })
    class Lazy {}
    const lazy = await get(LazyModuleLoader).load(() => Lazy);

    lazy.get(Reports).build(1);
    expect(await manager.getCache('reports').get(1)).toBe(1);
    expect(lazy.get(Holder).cache).toBe(manager.getCache(name));
  });

  it('gets its providers with their advice', async () => {
    class Vendor {
      forget(id: number) {}
    }
    @Module({ providers: [Vendor], exports: [Vendor] })
    class Vendors {}
    const { get, manager } = await boot({
      caching: { advice: [{ provider: Vendor, methods: { forget: CacheEvict('prices') } }] },
      imports: [Vendors],
    });
    @Module({
      imports: [Vendors],
      providers: [{ provide: 'vendor', useExisting: Vendor }],
    })
    class Lazy {}
    const lazy = await get(LazyModuleLoader).load(() => Lazy);

    await manager.getCache('prices').put(1, 'old');
    lazy.get<Vendor>('vendor').forget(1);
    expect(await manager.getCache('prices').has(1)).toBe(false);
  });
});
