import { type DynamicModule, Module } from '@nestjs/common';
import { type CachingAdminOptions, readAdminOptions } from './admin-options.js';
import { adminController } from './admin.controller.js';
import { CacheAdmin } from './cache-admin.js';

/** Guarded HTTP routes that show and reset the app's caches, and a dashboard on top of them. */
export class CachingAdminModule {
  static register(options: CachingAdminOptions): DynamicModule {
    const settings = readAdminOptions(options);

    // A class for each registration: Nest 10 would merge those whose class names are all alike.
    @Module({})
    class CachingAdminRoutesModule {}

    return {
      module: CachingAdminRoutesModule,
      imports: settings.imports,
      controllers: [adminController(settings)],
      providers: [CacheAdmin],
    };
  }
}
