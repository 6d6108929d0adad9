/* Rows on Redis: what they cost, and that they hold through its faults. The database is PostgreSQL. */
import { readFileSync } from 'node:fs';
import { type CacheOptions, redisStore } from 'nestjs-caching';
import { createClient, createCluster } from 'redis';
import { until } from '../support/servers/process.js';
import { startProxy } from '../support/servers/proxy.js';
import {
  describeRedis,
  type RedisServer,
  startRedis,
  startRedisCluster,
} from '../support/servers/redis.js';
import { useHarness } from '../tables/contract/harness.js';
import { onPostgres } from '../tables/databases.js';
import { dataSourceOn, typeOrm } from '../tables/subjects.js';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import { differential } from './differential.js';

const OTHER = "UPDATE teams SET name = 'other' WHERE id = 2";

describeRedis('on Redis', () => {
  const cleanUps: (() => Promise<unknown>)[] = [];
  const harness = useHarness(typeOrm('1'), onPostgres());
  let redis: RedisServer;
  beforeEach(async () => {
    redis = await startRedis();
    cleanUps.push(() => redis.stop());
  });
  afterEach(async () => {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  });

  const on = (url = redis.url, options: CacheOptions = {}, timeout = '10s'): CacheOptions => ({
    track: 'rows',
    store: redisStore(() => createClient({ url }), { prefix: 'shop', timeout }),
    ...options,
  });

  /** Another app on the same database, with a pool and a catalog of its own. */
  async function beside({ subject }: Awaited<ReturnType<typeof harness.start>>, options = on()) {
    const db = await dataSourceOn('1', harness.url()).initialize();
    cleanUps.push(() => db.destroy());
    return harness.follow({ ...subject, db, source: () => typeOrmChanges(db) }, options);
  }

  it(
    'is never stale',
    () => differential(harness, 3_000, { ...on(), maxEntries: undefined }),
    300_000,
  );
  it(
    'is never stale with near',
    () => differential(harness, 3_000, on(redis.url, { near: true })),
    300_000,
  );

  it('is never stale on a cluster', async () => {
    const cluster = await startRedisCluster();
    cleanUps.push(() => cluster.stop());
    const store = redisStore(() => createCluster({ rootNodes: [{ url: cluster.nodes[0].url }] }), {
      timeout: '10s',
    });
    await differential(harness, 3_000, { store, maxEntries: undefined });
  }, 300_000);

  it("hears of another process's rows, whether or not that one tracks any", async () => {
    const reader = await harness.start(on());
    const writer = await beside(reader, on(redis.url, { track: false }));
    await reader.name();
    await writer.run(OTHER);
    expect([await reader.name(), reader.reads.runs.length]).toEqual(['team', 1]);
    await writer.rename();
    expect(await reader.name()).toBe('new');
  });

  it('takes one round trip for a hit, and one for a write', async () => {
    const proxy = await startProxy(redis.port);
    cleanUps.push(() => proxy.stop());
    const { name, run, reads } = await harness.start(on(proxy.url));
    for (const step of [name, () => run(OTHER), name]) await step();
    for (const step of [() => run(OTHER), name]) {
      proxy.roundTrips = 0;
      await step();
      expect(proxy.roundTrips).toBe(1);
    }
    expect(reads.runs).toHaveLength(1);
  });

  it('keeps pages through 10,000 writes of other rows, also for a process that starts later', async () => {
    const first = await harness.start(on());
    await first.run("INSERT INTO posts SELECT n, 'title', NULL, 1 FROM generate_series(10, 200) n");
    await first.run(
      "INSERT INTO comments SELECT n, 'text', 10 + (n - 100) / 50 FROM generate_series(100, 5099) n",
    );
    const readPages = async ({ read, reads }: typeof first) => {
      reads.runs.length = 0;
      for (let post = 10; post < 110; post++)
        await read(`SELECT * FROM comments WHERE post_id = ${post}`);
      return reads.runs.length;
    };
    await readPages(first);
    for (let from = 10_000; from < 20_000; from += 8)
      await Promise.all(
        Array.from({ length: 8 }, (_, n) =>
          first.db.query("INSERT INTO comments VALUES ($1, 'text', 200)", [from + n]),
        ),
      );
    expect(await readPages(await beside(first))).toBeLessThanOrEqual(1);
    expect(await readPages(first)).toBeLessThanOrEqual(1);
  }, 300_000);

  it("holds no column's value outside the entry", async () => {
    const proxy = await startProxy(redis.port);
    cleanUps.push(() => proxy.stop());
    const { run, reads, sql } = await harness.start(on(proxy.url));
    await run('CREATE UNIQUE INDEX ON settings (name)');
    await reads.of(
      'key',
      async () => (await sql("SELECT id FROM settings WHERE name = 'secret'")).length,
    );
    await run("INSERT INTO settings VALUES (1, 'secret')");
    expect(proxy.links.map(({ sent }) => sent).join()).toMatch(/^(?!.*secret).*#facts/s);
  });

  it('voids rows when the writer knows other keys than the reader', async () => {
    const writer = await harness.start(on());
    await harness.elsewhere('CREATE INDEX ON tags (name)');
    const reader = await beside(writer);
    const named = () => reader.read("SELECT id FROM tags WHERE name = 'new'");
    await named();
    await writer.run("INSERT INTO tags VALUES (4, 'new')");
    expect(await named()).toEqual([{ id: 4 }]);
  });

  it.each([
    ['loses the log of facts', () => redis.command('DEL', 'shop:{names}#facts')],
    ['has something else in its place', () => redis.command('SET', 'shop:{names}#facts', 'text')],
    ['forgets its scripts', () => redis.command('SCRIPT', 'FLUSH')],
    ['is full', () => redis.command('CONFIG', 'SET', 'maxmemory', 1)],
  ])('stays right if the server %s', async (_, fault) => {
    const reader = await harness.start(on());
    const writer = await beside(reader);
    await reader.name();
    expect(await redis.command('EXISTS', 'shop:{names}#facts')).toBe(1);
    await fault();
    await writer.rename();
    expect(await reader.name()).toBe('new');
    await redis.command('CONFIG', 'SET', 'maxmemory', 0);
    await until(async () => {
      const { length } = reader.reads.runs;
      await writer.run(OTHER);
      return (await reader.name()) === 'new' && reader.reads.runs.length === length;
    });
  });

  it('replays the rows that were written in an outage', async () => {
    const proxy = await startProxy(redis.port);
    cleanUps.push(() => proxy.stop());
    const reader = await harness.start(on());
    const writer = await beside(reader, on(proxy.url, {}, '500ms'));
    await reader.name();
    proxy.refusing = true;
    proxy.cut();
    await writer.rename();
    expect(await writer.name()).toBe('new');
    proxy.refusing = false;
    await until(async () => (await reader.name()) === 'new');
  });

  it('serves no row that a restart from an old snapshot has brought back', async () => {
    const reader = await harness.start(on());
    const writer = await beside(reader);
    await reader.name();
    await redis.command('SAVE');
    await writer.rename();
    await redis.restart();
    await until(() =>
      [reader, writer].every(({ manager }) => manager.getCache('reads').health().status === 'up'),
    );
    await until(async () => (await writer.run(OTHER), (await reader.name()) === 'new'));
    expect(await (await beside(reader)).name()).toBe('new');
  });

  it('needs no command that the documented user lacks', async () => {
    const [line] = /^ACL SETUSER .*/m.exec(readFileSync('docs/stores.md', 'utf8'))!;
    await redis.command(...line.split(' '));
    const { voids, errors } = await harness.start(on(redis.url.replace('//', '//shop:secret@')));
    const query = 'SELECT name FROM teams WHERE id = 1';
    expect([await voids(OTHER, query), await voids('DELETE FROM teams', query), errors]).toEqual([
      false,
      true,
      [],
    ]);
    expect(
      (await redis.command('ACL', 'LOG')).map((entry: string[]) => entry[7]).join(),
    ).not.toMatch(/^h|del|eval|time/);
  });
});
