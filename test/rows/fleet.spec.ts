import { randomInt } from 'node:crypto';
import { Database, startWorker, type Worker } from '../fleet/fleet.js';
import { useRelease } from '../releases/unpack.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { onPostgres, runSql } from '../tables/databases.js';

const ROWS = 20;

describeRedis('a fleet that tracks rows', () => {
  const { url } = onPostgres();
  const release = useRelease('1.1.0');
  let redis: RedisServer;
  let workers: Worker[];
  afterEach(() => Promise.all([...workers.map((worker) => worker.kill()), redis.stop()]));

  async function start(releases: (string | undefined)[]) {
    redis = await startRedis();
    await runSql(
      url()!,
      'DROP TABLE IF EXISTS counters; CREATE TABLE counters (id int PRIMARY KEY, version int)',
      `INSERT INTO counters SELECT n, 0 FROM generate_series(0, ${ROWS}) n`,
    );
    const settings = { url: url(), redis: redis.url };
    workers = await Promise.all(
      releases.map((release) =>
        startWorker(new Database(), { ...settings, release } as any, 'test/rows/worker.fixture.js'),
      ),
    );
  }

  /** A read is stale if a newer write had returned before it began. Gives the share of hits. */
  async function churn() {
    const finished = new Array(ROWS).fill(0);
    let turn = 0;
    async function caller(worker: Worker) {
      while (turn++ < 4_000) {
        const id = randomInt(ROWS);
        const least = finished[id];
        const isWrite = randomInt(10) === 0;
        const version = await worker.call(isWrite ? 'write' : 'read', id);
        expect(version).toBeGreaterThanOrEqual(least);
        if (isWrite) finished[id] = Math.max(finished[id], version);
      }
    }
    await Promise.all([...workers, ...workers, ...workers].map(caller));
    const { hits, misses } = await workers[0].call('stats');
    return hits / (hits + misses);
  }

  it('reads nothing stale, and mostly hits', async () => {
    await start([undefined, undefined, undefined]);
    expect(await churn()).toBeGreaterThan(0.5);
  });

  it('reads nothing stale beside release 1.1', async () => {
    await start([undefined, undefined, release()]);
    const [late, , early] = workers;
    for (const [reader, writer] of [
      [late, early],
      [early, late],
    ]) {
      await reader.call('read', ROWS);
      await reader.call('read', ROWS);
      const version = await writer.call('write', ROWS);
      expect([await reader.call('read', ROWS), await writer.call('read', ROWS)]).toEqual([
        version,
        version,
      ]);
    }
    expect(await churn()).toBeGreaterThan(0);
  });
});
