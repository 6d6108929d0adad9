export type { CachingAdminOptions } from './admin-options.js';
export { CachingAdminModule } from './caching-admin.module.js';
export type { CacheReport } from './report.js';
