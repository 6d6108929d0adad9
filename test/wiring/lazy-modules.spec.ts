import { Injectable, Module, Scope, type ModuleMetadata, type Provider } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Cache, Cacheable, CachingModule, InjectCache } from 'nestjs-caching';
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
