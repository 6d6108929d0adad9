import { ok, strictEqual } from 'node:assert';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Cache,
  CacheManager,
  type CacheOptions,
  CachingModule,
  type Clock,
  redisStore,
} from 'nestjs-caching';
import { connect, each, handWritten, ours, PEERS, startApp } from '../libraries.js';
import { type Environment, type Figures, OURS, type Suite } from '../suite.js';
import { rate, row, TTL } from '../workload.js';
import { services } from './memory.js';

const VALUE = row(0);

async function bytesInUse(): Promise<number> {
  for (let pass = 0; pass < 3; pass++) {
    gc?.();
    await sleep(5);
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** All entries share one value, so what grows is the bookkeeping. A peer that needs text keys pays for them. */
export const footprint: Suite = {
  title: 'Bytes per entry beyond the value, at 200,000 entries',
  rounds: 1,
  contenders: each(
    { [OURS]: ours({ copy: false }), 'hand-written lru-cache': handWritten, ...PEERS },
    (library) => () =>
      Promise.resolve({
        async round() {
          const entries = 200_000;
          await (await library(() => Promise.resolve(VALUE), undefined, 10)).find(0);
          let loads = 0;
          const before = await bytesInUse();
          const users = await library(() => (loads++, Promise.resolve(VALUE)), undefined, entries);
          for (let id = 0; id < entries; id++) await users.find(id);
          const bytes = (await bytesInUse()) - before;
          await users.find(0);
          strictEqual(loads, entries);
          return { 'bytes an entry': bytes / entries };
        },
      }),
  ),
};

async function cacheOf(options: CacheOptions, clock?: Clock): Promise<Cache> {
  const app = await startApp({
    imports: [CachingModule.forRoot({ clock, caches: { rows: options } })],
  });
  return app.get(CacheManager).getCache('rows');
}

async function grow(entries: number, redis: Environment): Promise<Figures> {
  let skipped = 0;
  const cache = await cacheOf(
    { ttl: TTL, maxEntries: entries, copy: false },
    { now: () => Date.now() + skipped },
  );
  const load = (id: number): Promise<unknown> => cache.getOrLoad(id, () => VALUE);
  const before = await bytesInUse();
  for (let id = 0; id < entries; id++) await load(id);
  const figures: Figures = { MB: ((await bytesInUse()) - before) / 1e6 };
  figures['ns a get'] = 1e9 / (await rate((index) => cache.get((index * 7_919) % entries), 1));
  figures['ns a miss that evicts'] = 1e9 / (await rate((index) => load(entries + index), 1));

  const delay = monitorEventLoopDelay({ resolution: 1 });
  await bytesInUse();
  delay.enable();
  skipped = TTL + 1_000;
  while (cache.stats().size > 0) await sleep(5);
  figures['ms of longest stall, all expiring'] = delay.max / 1e6;

  const shared = await cacheOf({
    ttl: TTL,
    store: redisStore(connect(redis), { prefix: redis.prefix, timeout: '10s' }),
  });
  for (let from = 0; from < entries; from += 2_000) {
    await Promise.all(
      Array.from({ length: 2_000 }, (_, index) => shared.getOrLoad(from + index, () => 1)),
    );
  }
  ok(await shared.has(0));
  await bytesInUse();
  // Warms the code, on a cache that is empty.
  const other = await cacheOf({
    ttl: TTL,
    store: redisStore(connect(redis), { prefix: `${redis.prefix}-empty` }),
  });
  for (let turn = 0; turn < 200; turn++) await other.clear();
  const startedAt = performance.now();
  await shared.clear();
  figures['ms a clear on Redis'] = performance.now() - startedAt;
  ok(!(await shared.has(0)));
  return figures;
}

export const growth: Suite = {
  title: 'Growth, through the Cache API',
  rounds: 1,
  contenders: Object.fromEntries(
    [10_000, 100_000, 1_000_000].map((entries) => [
      `${entries.toLocaleString('en')} entries`,
      (redis: Environment) => Promise.resolve({ round: () => grow(entries, redis) }),
    ]),
  ),
};

const booting = (imports: () => ReturnType<typeof CachingModule.forRoot>[]) => () =>
  Promise.resolve({
    async round() {
      const providers = services(1_000, () => Promise.resolve(VALUE));
      const startedAt = performance.now();
      await startApp({ imports: imports(), providers });
      return { ms: performance.now() - startedAt };
    },
  });

export const boot: Suite = {
  title: 'Boot with 1,000 decorated methods, in as many classes',
  rounds: 1,
  contenders: {
    'with CachingModule': booting(() => [CachingModule.forRoot()]),
    'without it': booting(() => []),
  },
};
