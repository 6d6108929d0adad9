import type { BatchObservableCallback, Meter, Observable } from '@opentelemetry/api';
import type { CacheManager } from '../../cache/cache-manager.js';

/** Reads the caches at each collection, so that a call pays nothing, until the result is called. */
export function observeCaches(meter: Meter, manager: CacheManager): () => void {
  const counter = (name: string, unit: string, description: string): Observable =>
    meter.createObservableCounter(name, { unit, description });
  const gauge = (name: string, unit: string, description: string): Observable =>
    meter.createObservableGauge(name, { unit, description });
  const instruments = {
    hits: counter('cache.hits', '{lookup}', 'Lookups that found an entry.'),
    misses: counter('cache.misses', '{lookup}', 'Lookups that found no entry.'),
    loads: counter('cache.loads', '{load}', 'Finished loads, failed ones included.'),
    loadTime: counter('cache.load.time', 's', 'Seconds spent in finished loads.'),
    puts: counter('cache.puts', '{entry}', 'Values stored, by a load or a put.'),
    dropped: counter(
      'cache.dropped',
      '{entry}',
      'Values not stored, because a write overlapped them.',
    ),
    evictions: counter('cache.evictions', '{eviction}', 'Evictions, by cause.'),
    errors: counter('cache.errors', '{error}', 'Problems of the cache or its store.'),
    checks: counter('cache.checks', '{check}', 'Hits that verify has compared with their method.'),
    findings: counter('cache.findings', '{entry}', 'Entries that verify has found to be stale.'),
    size: gauge('cache.size', '{entry}', "Entries in this process's memory."),
    up: gauge(
      'cache.store.up',
      '',
      '1 while reads and writes work on every server of the store, otherwise 0.',
    ),
  };

  const collect: BatchObservableCallback = (result) => {
    for (const name of manager.cacheNames) {
      const cache = manager.getCache(name);
      const stats = cache.stats();
      const labels = { cache: name };
      for (const field of [
        'hits',
        'misses',
        'loads',
        'puts',
        'dropped',
        'errors',
        'checks',
        'findings',
        'size',
      ] as const) {
        result.observe(instruments[field], stats[field], labels);
      }
      result.observe(instruments.loadTime, stats.loadTime / 1_000, labels);
      for (const [cause, count] of Object.entries(stats.evictions)) {
        result.observe(instruments.evictions, count, { ...labels, cause });
      }
      const { store, status } = cache.health();
      result.observe(instruments.up, status === 'up' ? 1 : 0, { ...labels, store });
    }
  };

  const observed = Object.values(instruments);
  meter.addBatchObservableCallback(collect, observed);
  return () => meter.removeBatchObservableCallback(collect, observed);
}
