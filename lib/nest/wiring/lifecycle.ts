import type {
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleDestroy,
  OnModuleInit,
} from '@nestjs/common';
import type { CacheRegistry } from '../../cache/cache-registry.js';
import type { Binder } from './binder.js';

/** Starts and stops the caches with their app. */
export class Lifecycle
  implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown
{
  constructor(
    private readonly binder: Binder,
    private readonly registry: CacheRegistry,
  ) {}

  onModuleInit(): Promise<void> {
    this.binder.finish();
    return this.registry.start();
  }

  onApplicationBootstrap(): Promise<void> {
    return this.binder.warmUp();
  }

  /** Stops background loads before the shutdown, at which the database of a running reload may close. */
  onModuleDestroy(): Promise<void> {
    this.binder.stopWarming();
    return this.registry.background.stop();
  }

  onApplicationShutdown(): Promise<void> {
    this.binder.close();
    return this.registry.close();
  }
}
