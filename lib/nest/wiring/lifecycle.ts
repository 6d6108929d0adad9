import type {
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleDestroy,
  OnModuleInit,
} from '@nestjs/common';
import type { CacheRegistry } from '../../cache/cache-registry.js';
import type { Binder } from './binder.js';

/** The patches on an ORM do not keep their app alive. This does, from the end of its boot, even if nobody else holds it. */
const running = new Set<Lifecycle>();

/** Starts and stops the caches with their app. */
export class Lifecycle
  implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown
{
  constructor(
    private readonly binder: Binder,
    private readonly registry: CacheRegistry,
  ) {}

  async onModuleInit(): Promise<void> {
    try {
      this.binder.finish();
      await this.registry.start();
    } catch (error) {
      await this.registry.stopFollowing();
      throw error;
    }
  }

  onApplicationBootstrap(): Promise<void> {
    running.add(this);
    return this.binder.warmUp();
  }

  /** Stops background loads before the shutdown, at which the database of a running reload may close. */
  onModuleDestroy(): Promise<void> {
    this.binder.stopWarming();
    return this.registry.background.stop();
  }

  onApplicationShutdown(): Promise<void> {
    running.delete(this);
    this.binder.close();
    return this.registry.close();
  }
}
