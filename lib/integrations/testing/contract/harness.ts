import { randomUUID } from 'node:crypto';
import { type INestApplicationContext, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CacheManager } from '../../../cache/cache-manager.js';
import type { CacheOptions } from '../../../cache/cache-options.js';
import type { Cache, EntryOptions } from '../../../cache/cache.js';
import { CachingModule } from '../../../nest/caching.module.js';
import { manualClock } from '../manual-clock.js';

/** One rule that every store must keep. */
export type Rule = (harness: Harness) => Promise<void>;

/** A load that has started, and ends when the test says so. */
interface PausedLoad {
  /** Gives what its caller gets. */
  finish(value: unknown): Promise<unknown>;
}

/** Starts real Nest apps on the store under test. Their caches have names that no other test uses. */
export class Harness {
  readonly clock = manualClock(Date.now());
  /** What the caches have reported. */
  readonly errors: unknown[] = [];
  private readonly suffix = randomUUID();
  private readonly apps: INestApplicationContext[] = [];

  constructor(private readonly base: () => CacheOptions) {}

  /** Two caches of a new app. A second call gives the same two, as another process sees them. */
  async caches(options: CacheOptions = {}): Promise<[Cache, Cache]> {
    const defaults = { ...this.base(), ...options };
    @Module({ imports: [CachingModule.forRoot({ defaults, clock: this.clock })] })
    class ContractModule {}
    const app = await NestFactory.createApplicationContext(ContractModule, {
      logger: false,
      abortOnError: false,
    });
    this.apps.push(app);
    const manager = app.get(CacheManager);
    manager.on('error', ({ error }) => this.errors.push(error));
    return [manager.getCache(`a-${this.suffix}`), manager.getCache(`a-${this.suffix}:b`)];
  }

  async cache(options?: CacheOptions): Promise<Cache> {
    return (await this.caches(options))[0];
  }

  pause(cache: Cache, key: unknown, options?: EntryOptions): Promise<PausedLoad> {
    return new Promise((started, failed) => {
      const load = (): Promise<unknown> =>
        new Promise((end) => started({ finish: (value) => (end(value), call) }));
      const call: Promise<unknown> = cache.getOrLoad(key, load, options);
      call.then(() => failed(new Error('The load did not run.')), failed);
    });
  }

  async close(): Promise<void> {
    for (const app of this.apps) await app.close();
  }
}
