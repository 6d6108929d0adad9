import { fork } from 'node:child_process';
import { once } from 'node:events';
import { jest } from '@jest/globals';
import { type CacheOptions, redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { OpenTransaction } from '../../../lib/sql/open-transaction.js';
import { Schema } from '../../../lib/sql/schema.js';
import { describeRedis, type RedisServer, startRedis } from '../../support/servers/redis.js';
import { blogIn } from '../blog.fixture.js';
import type { Subject } from '../subjects.js';
import type { Harness } from './harness.js';

let harness: Harness;
let subject: Subject;

/** Makes every kind of write in a seeded order. After each, every cached read must equal the uncached one. */
async function check(options: CacheOptions, rounds: number, elsewhere?: () => Promise<string[]>) {
  const { db, work } = subject;
  const { reads, errors, logs } = await harness.follow(subject, options);
  const names = Object.keys(work.reads);
  const text = async (name: string) => JSON.stringify((await work.reads[name](db)) ?? null);
  const cached = () => Promise.all(names.map((name) => reads.of(name, () => text(name))));
  let seed = 20_263;
  const below = (bound: number) => (seed = (seed * 48_271) % 2_147_483_647) % bound;
  const kinds = Object.keys(work.writes);
  const script = Array.from({ length: rounds }, () =>
    kinds.map((kind) => [below(1e6), kind] as const).sort(([a], [b]) => a - b),
  ).flat();
  let [before, changes, refills] = [await cached(), 0, 1];

  for (const [step, [, kind]] of script.entries()) {
    // A row that an earlier write has removed fails some writes, and may make a key clash.
    await work.writes[kind](db, 1 + below(3), `w${step}`).catch((error: any) => {
      if (
        !/P20(0[23]|1\d|25)|constraint|deadlock|duplicate entry/i.test(
          `${error.code} ${error.message}`,
        )
      )
        throw error;
    });
    const truth = await Promise.all(names.map(text));
    const answers = [await cached(), ...(elsewhere ? [await elsewhere()] : [])];
    const stale = names.filter((_, index) => answers.some((each) => each[index] !== truth[index]));
    if (stale.length > 0) throw new Error(`Stale after ${kind}: ${stale.join()}`);
    changes += Number(truth.join() !== before.join());
    before = truth;
    if (below(3) > 0) continue;
    for (const sql of blogIn(harness.dialect).refill) await work.query(db, sql);
    before = await cached();
    refills++;
  }
  expect(changes).toBeGreaterThan(script.length / 2);
  expect(reads.runs.filter((name) => name === 'untouched').length).toBeLessThanOrEqual(1);
  if (!elsewhere)
    expect(reads.runs.length).toBeLessThan((0.7 * script.length + refills) * names.length);
  expect([...errors, ...logs.filter(({ level }) => level === 'warn')]).toEqual([]);
}

/** `isMain` adds Redis, and the checks that the test can fail. */
export function random(given: Harness, isMain: boolean) {
  beforeEach(async () => void (subject = await (harness = given).open()));
  afterEach(() => jest.restoreAllMocks());
  it('keeps every read right in memory', () => check({}, isMain ? 4 : 2));
  it('keeps every read right by row', () => check({ track: 'rows' }, 2));
  if (!isMain) return;

  it('fails once cascades are taken out', async () => {
    jest.spyOn(Schema.prototype as any, 'cascade').mockReturnValue([]);
    await expect(check({}, 4)).rejects.toThrow('Stale after');
  });

  it('fails once views are taken out', async () => {
    const add = (Schema.prototype as any).add;
    jest.spyOn(Schema.prototype as any, 'add').mockImplementation(function (
      this: Schema,
      info: any,
    ) {
      return add.call(this, { ...info, sources: undefined });
    });
    await expect(check({}, 4)).rejects.toThrow(/Stale after \w+: .*view/);
  });

  describeRedis('on Redis', () => {
    let server: RedisServer;
    beforeAll(async () => void (server = await startRedis()));
    beforeEach(() => server.command('FLUSHALL'));
    afterAll(() => server.stop());
    const options = () => ({
      store: redisStore(() => createClient({ url: server.url }), { timeout: '10s' }),
    });

    async function withReader(rounds: number) {
      const child = fork(
        'test/tables/reader.fixture.js',
        [JSON.stringify({ url: harness.url(), redis: server.url, prisma: subject.prisma })],
        { execArgv: [] },
      );
      const answer = async () => (await once(child, 'message'))[0] as string[];
      try {
        await answer();
        await check(options(), rounds, () => (child.send('read'), answer()));
      } finally {
        if (child.kill('SIGKILL')) await once(child, 'exit');
      }
    }

    it('keeps every read right', () => check(options(), 2));
    it('keeps every read right by row', () => check({ ...options(), track: 'rows' }, 2));
    it('keeps every read right beside a process that reads without pause', () => withReader(2));

    it('fails once the wait for the commit is taken out', async () => {
      jest.spyOn(OpenTransaction.prototype, 'record').mockImplementation(function (
        this: any,
        writes,
      ) {
        void this.sink.invalidate(writes);
      });
      // A commit that takes its time, so that the other process reads before it.
      for (const sql of [
        'CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(0.3); RETURN NULL; END $$',
        'CREATE CONSTRAINT TRIGGER linger AFTER UPDATE ON teams INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION linger()',
      ])
        await subject.work.query(subject.db, sql);
      const { update, transaction } = subject.work.writes;
      const inTransaction = (db: any, ...args: unknown[]) =>
        (db.$transaction ?? db.transaction).call(db, (tx: any) => update(tx, ...args));
      subject.work.writes = { transaction, inTransaction };
      await expect(withReader(10)).rejects.toThrow(/Stale after \w*[tT]ransaction/);
    });
  });
}
