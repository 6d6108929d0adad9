/* Where the versions of Nest differ in how they scan modules. */
import { equal, ok, rejects } from 'node:assert/strict';
import { Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader, NestFactory } from '@nestjs/core';
import { Cache, Cacheable, CacheManager, CachingModule, InjectCache } from 'nestjs-caching';
import { FactoryMade, RatesClient } from './providers.js';

const quiet = { logger: false, abortOnError: false } as const;

export const scanChecks: Record<string, () => Promise<void>> = {
  'a second forRoot() stops the boot': async () => {
    @Module({ imports: [CachingModule.forRoot(), CachingModule.forRoot({ enabled: false })] })
    class Twice {}
    await rejects(NestFactory.createApplicationContext(Twice, quiet), /more than once/);
  },

  'a lazy module that imports the module with forRoot() shares its caches and advice': async () => {
    const advice = [{ provider: RatesClient, methods: { rate: Cacheable('rates') } }];
    @Module({
      imports: [CachingModule.forRoot({ advice })],
      providers: [RatesClient],
      exports: [RatesClient],
    })
    class Core {}
    @Module({ imports: [Core] })
    class Root {}
    const app = await NestFactory.createApplicationContext(Root, quiet);
    try {
      const manager = app.get(CacheManager);
      @Injectable()
      class Report extends FactoryMade {
        constructor(
          readonly rates: RatesClient,
          @InjectCache('late') readonly cache: Cache,
        ) {
          super();
        }
      }
      @Module({ imports: [Core], providers: [Report] })
      class Lazy {}
      const report = (await app.get(LazyModuleLoader).load(() => Lazy)).get(Report);

      equal(await report.read('a'), await manager.getCache('made').get('a'));
      equal(await report.rates.rate('EUR'), await manager.getCache('rates').get('EUR'));
      ok(report.cache === manager.getCache('late'));
    } finally {
      await app.close();
    }
  },
};
