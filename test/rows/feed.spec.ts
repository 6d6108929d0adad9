/* The feed by row. The writer is another client, which the app does not follow. */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { postgresChanges, postgresChangesSql } from 'nestjs-caching/postgres';
import pg from 'pg';
import { Database, startWorker } from '../fleet/fleet.js';
import { useRelease } from '../releases/unpack.js';
import { until } from '../support/servers/process.js';
import { NAME, RENAME, useHarness } from '../tables/contract/harness.js';
import { onPostgres } from '../tables/databases.js';
import { typeOrm } from '../tables/subjects.js';
import { differential, HITS } from './differential.js';
import { failsWithout } from './mutations.js';

const harness = useHarness(typeOrm('1'), onPostgres());
const { url, open, follow, elsewhere } = harness;
const release = useRelease('1.1.0');
const OTHER = "UPDATE teams SET name = 'other' WHERE id = 2";
let writer: pg.Client;
let listener: pg.Client;
let messages: string[];
beforeEach(async () => void (await (writer = new pg.Client(url())).connect()));
afterEach(() => writer.end());

/** An answer to the listener comes after the messages of all earlier commits. */
async function write(sql: string, values?: unknown[]) {
  messages = [];
  await writer.query(sql, values);
  await listener.query('SELECT 2');
}

async function start(defaults = {}, ...setup: string[]) {
  const subject = await open();
  await elsewhere(...setup, postgresChangesSql());
  const feed = postgresChanges(() =>
    (listener = new pg.Client(url())).on('notification', ({ payload }) => messages?.push(payload!)),
  );
  const app = await follow(
    subject,
    { track: 'rows', ...defaults },
    { changes: [subject.source(), feed] },
  );
  const voids = async (sql: string, text: string) => {
    await app.read(text);
    const { length } = app.reads.runs;
    await write(sql);
    await app.read(text);
    return app.reads.runs.length > length;
  };
  return { ...app, voids };
}

function throughFeed(hits: number) {
  let app: Awaited<ReturnType<typeof start>>;
  let schemas = 0;
  const prepare = async () => {
    await writer.query(
      `DROP TABLE IF EXISTS marks${schemas++}; CREATE TABLE marks${schemas} (id int PRIMARY KEY); ${postgresChangesSql()}`,
    );
    const text = `SELECT * FROM marks${schemas} WHERE id = 0`;
    await app.run('CREATE TEMP VIEW reread AS SELECT 1; DROP VIEW reread');
    // The feed has the new tables once it tells their rows apart.
    let id = 1;
    await until(
      async () => !(await app.voids(`INSERT INTO marks${schemas} VALUES (${id++})`, text)),
    );
  };
  return differential(
    { ...harness, start: async (options) => (app = await start(options)) },
    hits,
    {},
    { prepare, write: (sql) => write(...sql) },
  );
}

it('is never stale', () => throughFeed(HITS / 2), 3_600_000);

// The triggers tell every key of a row, so the other kinds are needed only for values that cannot be hashed.
failsWithout('announce', ['k=v', '+', '-', '.c'], () => throughFeed(100_000));

it('keeps other rows, beside its own triggers, and shows no value', async () => {
  const { voids, run, name, reads, warnings } = await start(
    {},
    'CREATE UNIQUE INDEX ON settings (name)',
  );
  expect([await voids(OTHER, NAME), await voids(RENAME, NAME)]).toEqual([false, true]);
  await run(OTHER);
  expect([await name(), reads.runs.length]).toEqual(['new', 2]);
  const named = "SELECT id FROM settings WHERE name = 'Top-Secret'";
  expect([
    await voids("INSERT INTO settings VALUES (1, 'other')", named),
    await voids("INSERT INTO settings VALUES (2, 'Top-Secret')", named),
  ]).toEqual([false, true]);
  expect([messages.join(), warnings()]).toEqual([
    expect.stringMatching(/^(?!.*secret).*insert/i),
    [],
  ]);
});

it.each([
  ['bigint', '9007199254740993', '9007199254741999'],
  ['bigint', '-5', '6'],
  ['uuid', 'ABCDEF00-0000-0000-0000-000000000001', 'ABCDEF00-0000-0000-0000-000000000002'],
  ['char(5)', 'I', 'J'],
])('hashes the %s %s as the app does', async (type, value, other) => {
  const { voids } = await start({}, `CREATE TABLE things (id ${type} PRIMARY KEY)`);
  const text = `SELECT * FROM things WHERE id = '${value}'`;
  expect([
    await voids(`INSERT INTO things VALUES ('${other}')`, text),
    await voids(`INSERT INTO things VALUES ('${value}')`, text),
  ]).toEqual([false, true]);
});

it.each([
  ['a column is added', 'ALTER TABLE teams ADD more int'],
  [
    'a key is dropped',
    'ALTER TABLE teams ADD more int UNIQUE; UPDATE teams SET more = id; ALTER TABLE teams DROP more',
  ],
  ['a row is no valid JSON', `ALTER TABLE teams ADD more json DEFAULT '"\\u0000"'`],
  [
    'the message would be too long',
    `ALTER TABLE teams ${Array.from({ length: 200 }, (_, n) => `ADD ${'c'.repeat(50)}${n} int UNIQUE`).join()}`,
  ],
  [
    'the writer has no privilege but to write',
    'CREATE ROLE plain; GRANT USAGE ON SCHEMA public TO plain; GRANT SELECT, UPDATE ON teams TO plain; SET ROLE plain; SET search_path = public',
  ],
])('hears of a write, and does not fail it, after %s', async (_, change) => {
  const { voids, name } = await start();
  await write(change);
  expect([await voids(RENAME, NAME), await name()]).toEqual([true, 'new']);
});

it('hears of a change that JSON does not show', async () => {
  const { voids } = await start({}, 'ALTER TABLE teams ADD more jsonb');
  expect(
    await voids(
      "UPDATE teams SET more = 'null', name = 'new' WHERE id = 1",
      'SELECT count(more) FROM teams',
    ),
  ).toBe(true);
});

it('reports 1,000 rows one by one, and a larger statement or transaction as its table, once', async () => {
  const { voids } = await start();
  const insert = (from: number, to: number) =>
    `INSERT INTO teams SELECT n, 'team' FROM generate_series(${from}, ${to}) n;`;
  const ofTable = () =>
    messages.filter((message) => message.startsWith('["public", "teams", "public"'));
  expect([await voids(insert(1_001, 2_000), NAME), ofTable()]).toEqual([false, []]);
  expect([await voids(insert(10_000, 20_000), NAME), messages.length]).toEqual([true, 1]);
  expect([
    await voids(insert(3_001, 3_900) + insert(4_001, 4_900) + insert(5_001, 5_900), NAME),
    ofTable().length,
  ]).toEqual([true, 1]);
});

it("upgrades 1.1's triggers under load, beside a listener of 1.1", async () => {
  const { postgresChangesSql: earlierSql } = createRequire(`${release()}/package.json`)(
    './dist/cjs/integrations/postgres/triggers.js',
  );
  await open();
  await elsewhere(
    'CREATE TABLE counters (id int PRIMARY KEY, version int)',
    'INSERT INTO counters SELECT n, 0 FROM generate_series(0, 9) n',
    earlierSql(['counters']),
  );
  const workers = await Promise.all(
    [release(), undefined].map((release) =>
      startWorker(
        new Database(),
        { url: url(), release, feed: true } as any,
        'test/rows/worker.fixture.js',
      ),
    ),
  );
  const writeAndRead = async (turns: number) => {
    for (let turn = 0; turn < turns; turn++) {
      const id = 1 + (turn % 9);
      for (const worker of workers) await worker.call('read', id);
      const [{ version }] = (
        await writer.query(
          'UPDATE counters SET version = version + 1 WHERE id = $1 RETURNING version',
          [id],
        )
      ).rows;
      for (const worker of workers)
        await until(async () => (await worker.call('read', id)) === version);
    }
  };
  /** Whether a row outlasts a write to another. */
  const keepsRow = async (worker: (typeof workers)[number]) => {
    await worker.call('read', 0);
    await writeAndRead(1);
    const { misses } = await worker.call('stats');
    await worker.call('read', 0);
    return (await worker.call('stats')).misses === misses;
  };
  try {
    expect(await keepsRow(workers[1])).toBe(false);
    await Promise.all([
      writeAndRead(100),
      workers[1].call('read', 0).then(() => elsewhere(postgresChangesSql())),
    ]);
    await until(() => keepsRow(workers[1]));
    await Promise.all([writeAndRead(30), elsewhere(earlierSql(['counters']))]);
  } finally {
    await Promise.all(workers.map((worker) => worker.kill()));
  }
});

it('loses all its triggers to the statement that the docs give', async () => {
  await start();
  const [, sql] = /`(DROP FUNCTION .*?)`/.exec(readFileSync('docs/tables.md', 'utf8'))!;
  await write(sql);
  await write(RENAME);
  const { rows } = await writer.query("SELECT FROM pg_trigger WHERE tgname LIKE 'nestjs_caching%'");
  expect([rows, messages]).toEqual([[], []]);
});
