import { Injectable, Module } from '@nestjs/common';
import { Cache, Cacheable, CacheWarmup, CachingModule, InjectCache } from 'nestjs-caching';
import { nextRun } from './providers.js';

/** Runs the decorators after the boot, as `import()` would. Nest 11's jest has no `import()`. */
export function defineLazyModule() {
  @Injectable()
  class ReportsService {
    constructor(@InjectCache('reports') readonly cache: Cache) {}

    @CacheWarmup({ args: () => [['warm']] })
    @Cacheable('reports')
    async read(name: string): Promise<number> {
      return nextRun();
    }
  }

  @Module({
    imports: [CachingModule.forFeature({ caches: { reports: { ttl: '1m' } } })],
    providers: [ReportsService],
  })
  class ReportsModule {}

  return { ReportsModule, ReportsService };
}
