import { Cacheable, CacheEvict, CachePut, type CachingModuleOptions } from 'nestjs-caching';
import { bootOne } from '../decorators/support.js';

/** Each run gives a new number, so two calls give the same one only if they share an entry. */
class Finder {
  runs = 0;

  @Cacheable('a')
  find(...args: unknown[]): number {
    return ++this.runs;
  }

  @CachePut('a')
  save(...args: unknown[]): number {
    return ++this.runs;
  }

  @CacheEvict('a')
  remove(...args: unknown[]): void {}
}

export function bootFinder(caching?: CachingModuleOptions) {
  return bootOne(Finder, caching);
}
