export { CachingMetricsModule, type CachingMetricsOptions } from './caching-metrics.module.js';
export { CachingTracesModule, type CachingTracesOptions } from './caching-traces.module.js';
