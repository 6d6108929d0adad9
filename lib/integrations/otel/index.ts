export { CachingMetricsModule, type CachingMetricsOptions } from './caching-metrics.module.js';
