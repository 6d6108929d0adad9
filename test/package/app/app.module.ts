import { type CanActivate, type ExecutionContext, Injectable, Module, Scope } from '@nestjs/common';
import { Cacheable, CachingModule } from 'nestjs-caching';
import { CachingAdminModule } from 'nestjs-caching/admin';
import { PagesController, ScopedController } from './controllers.js';
import {
  FactoryMade,
  RatesClient,
  RegionsService,
  ScopedClient,
  ScopedService,
  UsersService,
} from './providers.js';

@Injectable()
class AdminGuard implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    return context.switchToHttp().getRequest().headers['x-role'] === 'admin';
  }
}

@Module({
  imports: [CachingModule.forFeature({ caches: { users: { ttl: '10m' } } })],
  providers: [UsersService],
})
export class UsersModule {}

@Module({
  imports: [CachingModule.forFeature({ caches: { regions: { ttl: '1h' } } })],
  providers: [RegionsService],
})
class RegionsModule {}

@Module({
  imports: [
    CachingModule.forRoot({
      caches: { pages: {}, scoped: {}, made: {}, rates: {}, quotes: {} },
      advice: [
        { provider: RatesClient, methods: { rate: Cacheable('rates') } },
        { provider: ScopedClient, methods: { rate: Cacheable('quotes') } },
      ],
    }),
    CachingAdminModule.register({ guards: [AdminGuard] }),
    CachingAdminModule.register({ path: 'ops/caches', allowUnauthenticated: true }),
    UsersModule,
    RegionsModule,
  ],
  controllers: [PagesController, ScopedController],
  providers: [
    ScopedService,
    RatesClient,
    ScopedClient,
    { provide: 'singleton', useFactory: async () => new FactoryMade() },
    { provide: 'per-request', useFactory: () => new FactoryMade(), scope: Scope.REQUEST },
  ],
})
export class AppModule {}
