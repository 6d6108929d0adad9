import { jest } from '@jest/globals';
import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { CachingMetricsModule } from 'nestjs-caching/otel';
import { boot, type BootOptions } from '../support/app.js';
import { deadStore } from './support.js';

class Reader extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

function sdk() {
  const reader = new Reader();
  const meterProvider = new MeterProvider({ readers: [reader] });
  async function collect() {
    const { resourceMetrics, errors } = await reader.collect();
    expect(errors).toEqual([]);
    const series: Record<string, unknown> = {};
    for (const { descriptor, dataPoints } of resourceMetrics.scopeMetrics.flatMap(
      (s) => s.metrics,
    )) {
      for (const { attributes, value } of dataPoints) {
        series[[descriptor.name, ...(Object.values(attributes) as string[])].join(' ')] = value;
      }
    }
    return series;
  }
  return { meterProvider, collect };
}

async function start(caching?: BootOptions['caching']) {
  const { meterProvider, collect } = sdk();
  const imports = [CachingMetricsModule.register({ meterProvider })];
  return { ...(await boot({ caching, imports })), collect };
}

it('reports each figure by cache, and no key', async () => {
  const { manager, collect } = await start({ caches: { users: { maxEntries: 2 } } });
  const users = manager.getCache('users');
  const load = () => new Promise((resolve) => setTimeout(resolve, 10, 'value'));
  for (let call = 0; call < 3; call++) await users.getOrLoad('a', load);
  await users.evict('a');
  for (const key of ['b', 'c', 'd']) await users.put(key, 1);
  expect(users.stats().loadTime).toBeGreaterThan(0);
  expect(await collect()).toEqual({
    'cache.hits users': 2,
    'cache.misses users': 1,
    'cache.loads users': 1,
    'cache.load.time users': users.stats().loadTime / 1_000,
    'cache.puts users': 4,
    'cache.evictions users explicit': 1,
    'cache.evictions users tag': 0,
    'cache.evictions users clear': 0,
    'cache.evictions users expired': 0,
    'cache.evictions users capacity': 1,
    'cache.dropped users': 0,
    'cache.checks users': 0,
    'cache.findings users': 0,
    'cache.evictions users dependency': 0,
    'cache.errors users': 0,
    'cache.size users': 2,
    'cache.store.up users memory': 1,
  });
});

it('reports a store that is down, and errors', async () => {
  const { manager, collect } = await start({ caches: { users: { store: deadStore }, local: {} } });
  await manager.getCache('local').getOrLoad(1, () => [1].values());
  expect(await collect()).toMatchObject({
    'cache.store.up users dead': 0,
    'cache.errors local': 1,
  });
});

it('finds a cache that is made later', async () => {
  const { manager, collect } = await start();
  expect(await collect()).toEqual({});
  await manager.getCache('late').get(1);
  expect(await collect()).toMatchObject({ 'cache.misses late': 1 });
});

it('stops reading at shutdown', async () => {
  const { app, manager, collect } = await start();
  const stats = jest.spyOn(manager.getCache('users'), 'stats');
  await collect();
  await app.close();
  await collect();
  expect(stats).toHaveBeenCalledTimes(1);
});

it.each([
  ['the bare class', CachingMetricsModule],
  ['register()', CachingMetricsModule.register()],
])('uses the global provider with %s', async (_, module) => {
  const { meterProvider, collect } = sdk();
  metrics.setGlobalMeterProvider(meterProvider);
  try {
    await boot({ caching: { caches: { users: {} } }, imports: [module] });
    expect(await collect()).toMatchObject({ 'cache.hits users': 0 });
  } finally {
    metrics.disable();
  }
});

it('refuses what is not a provider', () => {
  expect(() => CachingMetricsModule.register({ meterProvider: {} as any })).toThrow(
    'CachingMetricsModule.meterProvider must be a MeterProvider',
  );
});
