/* What dependencies on rows cost a page, and how long a wide invalidation stops the event loop. */
import { strictEqual } from 'node:assert';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cache, CacheManager, CachingModule, redisStore } from 'nestjs-caching';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import { Comments, openForum } from '../forum/database.js';
import { connect, startApp } from '../libraries.js';
import type { Contender, Environment, Suite } from '../suite.js';
import { inParts, TTL } from '../workload.js';

const PAGES = 500;
const ROWS = 50;

function heapInUse(): number {
  for (let pass = 0; pass < 3; pass++) gc?.();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function start(track: 'rows' | false, environment: Environment): Promise<Contender> {
  const db = await openForum(environment);
  await db.query(
    `INSERT INTO comments (body, "postId") SELECT 'Comment ' || n, id FROM posts, generate_series(11, ${ROWS}) n WHERE id <= ${PAGES}`,
  );
  const store = redisStore(() => connect(environment), {
    prefix: environment.prefix,
    timeout: '5s',
  });
  const caching = CachingModule.forRoot({
    defaults: { ttl: TTL, track },
    caches: { shared: { store }, memory: {}, weighed: {} },
    changes: [typeOrmChanges(db)],
  });
  const manager = (await startApp({ imports: [caching] })).get(CacheManager);
  const comments = db.getRepository(Comments);
  const { id: other } = await comments.findOneByOrFail({ postId: PAGES + 1 });
  let loads = 0;
  const page = (cache: Cache, key: number): Promise<unknown> =>
    cache.getOrLoad(key, () => (loads++, comments.findBy({ postId: 1 + (key % PAGES) })));
  const readAll = async (cache: Cache, pages = PAGES): Promise<void> => {
    for (let key = 0; key < pages; key++) await page(cache, key);
  };
  const [memory, shared, weighed] = ['memory', 'shared', 'weighed'].map((name) =>
    manager.getCache(name),
  );
  for (const cache of [memory, shared, memory, shared]) await readAll(cache);

  const before = heapInUse();
  await readAll(weighed, 4 * PAGES);
  const inMemory = (heapInUse() - before) / (4 * PAGES * ROWS);
  const client = connect(environment);
  const [key] = await client.keys(`${environment.prefix}:*shared*7`);
  const onRedis = (await client.strlen(key)) / ROWS;

  /** Another row is written before each pass, so that every hit has its rows checked anew. */
  const timeHits = (cache: Cache, passes: number) => async (): Promise<number> => {
    let taken = 0;
    loads = 0;
    for (let pass = 0; pass < passes; pass++) {
      await comments.update({ id: other }, { body: 'Edited' });
      const startedAt = performance.now();
      await readAll(cache);
      taken += performance.now() - startedAt;
    }
    strictEqual(loads, 0, 'a hit ran the method');
    return (taken * 1_000) / (passes * PAGES);
  };
  return inParts({
    'µs a hit in memory': timeHits(memory, 5),
    'µs a hit on Redis': timeHits(shared, 1),
    'bytes a row in memory': () => Promise.resolve(inMemory),
    'bytes a row on Redis': () => Promise.resolve(onRedis),
  });
}

export const rows: Suite = {
  title: `A page of ${ROWS} rows while other rows are written, one caller`,
  rounds: 21,
  parts: 4,
  contenders: {
    untracked: (environment) => start(false, environment),
    'by row': (environment) => start('rows', environment),
  },
  pairs: [['by row', 'untracked']],
};

const DEPENDENTS = 200_000;

export const invalidation: Suite = {
  title: `An invalidation that reaches ${DEPENDENTS.toLocaleString('en')} entries in memory`,
  rounds: 3,
  contenders: {
    async 'one name'() {
      const caching = CachingModule.forRoot({ defaults: { ttl: TTL, maxEntries: DEPENDENTS } });
      const manager = (await startApp({ imports: [caching] })).get(CacheManager);
      const cache = manager.getCache('users');
      return {
        async round() {
          for (let id = 0; id < DEPENDENTS; id++) await cache.put(id, id, { dependsOn: 'users' });
          const delay = monitorEventLoopDelay({ resolution: 1 });
          delay.enable();
          await sleep(10);
          await manager.invalidate('users');
          strictEqual(await cache.has(DEPENDENTS - 1), false);
          await sleep(1_000);
          delay.disable();
          return { 'ms, longest stop of the event loop': delay.max / 1e6 };
        },
      };
    },
  },
};
