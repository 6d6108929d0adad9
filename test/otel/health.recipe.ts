import { Controller, Get, Module } from '@nestjs/common';
import {
  HealthCheck,
  HealthCheckService,
  HealthIndicatorService,
  TerminusModule,
} from '@nestjs/terminus';
import { CacheManager } from 'nestjs-caching';

@Controller('health')
class HealthController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly indicators: HealthIndicatorService,
    private readonly caches: CacheManager,
  ) {}

  @Get()
  @HealthCheck()
  check() {
    const indicator = this.indicators.check('caches');
    const failing = this.caches.cacheNames.filter(
      (name) => this.caches.getCache(name).health().status !== 'up',
    );
    return this.health.check([
      () => (failing.length ? indicator.down({ failing }) : indicator.up()),
    ]);
  }
}

@Module({ imports: [TerminusModule], controllers: [HealthController] })
export class HealthModule {}
