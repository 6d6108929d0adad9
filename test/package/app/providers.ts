import { Injectable, Scope } from '@nestjs/common';
import { Cache, Cacheable, CacheEvict, CachePut, CacheWarmup, InjectCache } from 'nestjs-caching';

let runs = 0;

/** Differs on every run of a method, so two equal results prove a hit. */
export const nextRun = () => ++runs;

export class User {
  constructor(
    readonly id: number,
    readonly run: number,
  ) {}
}

@Injectable()
export class UsersService {
  constructor(@InjectCache('users') readonly cache: Cache) {}

  @Cacheable('users', { key: '#id' })
  async find(id: number): Promise<User> {
    return new User(id, nextRun());
  }

  @CachePut('users', { key: ({ result }) => result.id })
  async save(user: User): Promise<User> {
    return user;
  }

  @CacheEvict('users')
  async remove(id: number): Promise<void> {}
}

@Injectable({ scope: Scope.REQUEST })
export class ScopedService {
  @Cacheable('scoped')
  async read(): Promise<number> {
    return nextRun();
  }
}

export class FactoryMade {
  @Cacheable('made')
  async read(key: string): Promise<number> {
    return nextRun();
  }
}

@Injectable()
export class RegionsService {
  @CacheWarmup()
  @Cacheable('regions')
  async list(): Promise<number> {
    return nextRun();
  }
}

/** Stands for a provider from another package, which only advice can cache. */
@Injectable()
export class RatesClient {
  async rate(currency: string): Promise<number> {
    return nextRun();
  }
}

@Injectable({ scope: Scope.REQUEST })
export class ScopedClient extends RatesClient {}
