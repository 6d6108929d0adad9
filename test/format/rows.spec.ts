// What release 1.2 leaves in Redis for an entry with rows, and what its triggers send. Never record the sample again: it stands for users' servers.
import { redisStore } from 'nestjs-caching';
import { postgresChangesSql } from 'nestjs-caching/postgres';
import pg from 'pg';
import { createClient } from 'redis';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { useHarness } from '../tables/contract/harness.js';
import { onPostgres } from '../tables/databases.js';
import { typeOrm } from '../tables/subjects.js';
import { fixture } from './samples.js';

const COMMENTS = (post: number) => `SELECT id, data FROM comments WHERE post_id = ${post}`;

describeRedis('the format of rows', () => {
  const { start, open, url, elsewhere } = useHarness(typeOrm('1'), onPostgres());
  let redis: RedisServer;
  beforeEach(async () => void (redis = await startRedis()));
  afterEach(() => redis.stop());

  it('opens the entries and the log of facts', async () => {
    const client = await createClient({ url: redis.url }).connect();
    const on = () =>
      start({
        track: 'rows',
        store: redisStore(() => createClient({ url: redis.url }), { timeout: '10s' }),
      });
    for (const [key, saved] of Object.entries<any>(JSON.parse(String(fixture('rows-1.2.json'))))) {
      if (typeof saved !== 'string')
        await client.hSet(
          key,
          Object.fromEntries(
            Object.entries<string>(saved).map(([field, value]) => [
              field,
              Buffer.from(value, 'base64'),
            ]),
          ),
        );
      else {
        // An entry with dependencies lives for a week at most, so the sample is given a later end.
        const record = Buffer.from(saved, 'base64');
        if (record[3] & 1)
          for (const offset of [34, 42]) record.writeDoubleBE(Date.now() + 3_600_000, offset);
        await client.set(key, record);
      }
    }
    client.destroy();
    // The sample has the comments of posts 1 to 3, and then a write to comment 2.
    const { read, reads, run } = await on();
    for (const post of [1, 2, 3]) await read(COMMENTS(post));
    expect(reads.runs).toEqual([COMMENTS(2)]);
    await run("UPDATE comments SET data = 'new' WHERE id = 3");
    expect([await read(COMMENTS(1)), await read(COMMENTS(3)), reads.runs.length]).toEqual([
      [{ id: 1, data: 'comment' }],
      [{ id: 3, data: 'new' }],
      2,
    ]);
  });

  it("keeps the feed's messages", async () => {
    await open();
    await elsewhere(postgresChangesSql());
    const client = new pg.Client(url());
    const heard: unknown[] = [];
    await client.on('notification', ({ payload }) => heard.push(payload)).connect();
    for (const sql of [
      'LISTEN nestjs_caching',
      'UPDATE users SET team_id = NULL WHERE id = 1',
      'TRUNCATE settings',
    ])
      await client.query(sql);
    await client.end();
    expect(heard).toEqual([
      ' ["public", "users", "public", "users"]',
      '["public", "users", "update", {"id": ["c4ca4238", "c4ca4238"], "team_id": ["c4ca4238", null]}, ["team_id"]]',
      '["public", "settings", "public", "settings"]',
    ]);
  });
});
