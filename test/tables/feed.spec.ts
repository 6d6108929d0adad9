import { fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { postgresChanges, postgresChangesSql } from 'nestjs-caching/postgres';
import pg from 'pg';
import { eventually } from '../support/each-store.js';
import { startPostgres } from '../support/servers/postgres.js';
import { until } from '../support/servers/process.js';
import { startProxy, type TcpProxy } from '../support/servers/proxy.js';
import { usePostgres } from '../transactions/sources/users.js';
import { TABLES } from './blog.fixture.js';
import { resetBlog, runSql } from './databases.js';
import { appOn } from './subjects.js';

const url = usePostgres();
const sql = (...statements: string[]) => runSql(url(), ...statements);
let proxy: TcpProxy;
beforeEach(async () => {
  await resetBlog(url());
  await sql(postgresChangesSql(TABLES), postgresChangesSql(TABLES));
  proxy = await startProxy(Number(new URL(url()).port));
});
afterEach(() => proxy.stop());

async function start() {
  const source = () =>
    postgresChanges(() => new pg.Client(`postgres://postgres@127.0.0.1:${proxy.port}/postgres`));
  const app = await appOn({ source });
  const cache = app.manager.getCache('any');
  let loads = 0;
  const read = (
    table: string,
    query = `SELECT string_agg(name, ' ' ORDER BY id) AS value FROM ${table}`,
  ) =>
    cache.getOrLoad(table, async () => (loads++, (await sql(query))[0].value), {
      dependsOn: table,
    });
  const isHit = async (table: string) => {
    const before = loads;
    await read(table);
    return loads === before;
  };
  const warnings = () =>
    app.logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
  return { ...app, read, isHit, warnings };
}

const RENAME = "UPDATE teams SET name = 'new' WHERE id = 1";

it('keeps two replicas right that cache in memory, and leaves other tables alone', async () => {
  const replicas = [await start(), await start()];
  for (const { read } of replicas) await Promise.all([read('teams'), read('tags')]);
  await sql('BEGIN', "UPDATE tags SET name = 'undone'", 'ROLLBACK', RENAME);
  for (const { read, isHit, warnings } of replicas) {
    await eventually(async () => expect(await read('teams')).toBe('new team team'));
    expect([await isHit('teams'), await isHit('tags'), warnings()]).toEqual([true, true, []]);
  }
});

it.each([
  ['a cascade', 'comments', [], 'DELETE FROM users'],
  ['a TRUNCATE', 'comments', [], 'TRUNCATE users CASCADE'],
  [
    'a replica session',
    'comments',
    [],
    'SET session_replication_role = replica; DELETE FROM comments',
  ],
  ['a view', 'headlines', [], 'DELETE FROM posts'],
  [
    'a trigger',
    'comments',
    [
      'CREATE FUNCTION purge() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM comments; RETURN NULL; END $$',
      'CREATE TRIGGER purge AFTER INSERT ON settings EXECUTE FUNCTION purge()',
    ],
    "INSERT INTO settings VALUES (1, 'x')",
  ],
])('hears of %s', async (_, table, setup, write) => {
  if (setup.length > 0) await sql(...setup);
  const { read } = await start();
  const count = () => read(table, `SELECT count(*)::int AS value FROM ${table}`);
  expect(await count()).toBe(3);
  await sql(write);
  await eventually(async () => expect(await count()).toBe(0));
});

it('hears of partitions, also of later ones', async () => {
  const partition = (id: number) =>
    `CREATE TABLE part${id} PARTITION OF events FOR VALUES IN (${id})`;
  const install = postgresChangesSql(['events']);
  await sql(
    'CREATE TABLE events (id int, name text) PARTITION BY LIST (id)',
    partition(1),
    install,
    install,
  );
  const { read } = await start();
  for (const [write, expected] of [
    [["INSERT INTO part1 VALUES (1, 'a')"], 'a'],
    [[partition(2), "INSERT INTO part2 VALUES (2, 'b')"], 'a b'],
    [['TRUNCATE part1'], 'b'],
  ] as const) {
    await read('events');
    await sql(...write);
    await eventually(async () => expect(await read('events')).toBe(expected));
  }
});

it.each([
  ['it\'s "a" \\ $do$; --', '"it\'s ""a"" \\ $do$; --"'],
  ['with.dot', '"with.dot"'],
  ['Other.Mixed Case', '"Other"."Mixed Case"'],
])('takes %s as a name', async (name, quoted) => {
  await sql(
    'DROP SCHEMA IF EXISTS "Other" CASCADE; CREATE SCHEMA "Other"',
    `CREATE TABLE ${quoted} (id int)`,
    postgresChangesSql([name]),
  );
  const { read } = await start();
  const count = () => read(name, `SELECT count(*)::int AS value FROM ${quoted}`);
  await count();
  await sql(`INSERT INTO ${quoted} VALUES (1)`);
  await eventually(async () => expect(await count()).toBe(1));
});

it('hears of a process that was killed at its commit', async () => {
  const { read } = await start();
  await read('teams');
  const child = fork('test/tables/doomed.fixture.js', [url(), RENAME], { execArgv: [] });
  expect((await once(child, 'exit'))[1]).toBe('SIGKILL');
  await eventually(async () => expect(await read('teams')).toBe('new team team'));
});

it.each(['cut', 'frozen'])(
  'loads while its connection is %s, and then voids what it may have missed',
  async (fault) => {
    const { read, isHit, warnings } = await start();
    await Promise.all([read('teams'), read('tags')]);
    proxy.refusing = true;
    if (fault === 'cut') proxy.cut();
    else proxy.silence();
    await sql(RENAME, "UPDATE tags SET name = 'new'");
    await sleep(1_000);
    expect([await read('teams'), await isHit('teams')]).toEqual(['new team team', false]);
    proxy.refusing = false;
    await eventually(async () => expect(await isHit('teams')).toBe(true));
    expect(await read('tags')).toBe('new new new');
    expect(warnings()).toEqual([expect.stringContaining('not listening')]);
  },
);

it('boots with no server, and trusts nothing until it has one', async () => {
  proxy.refusing = true;
  const { read, isHit } = await start();
  await read('teams');
  expect(await isHit('teams')).toBe(false);
  proxy.refusing = false;
  await eventually(async () => expect(await isHit('teams')).toBe(true));
});

it('warns if no table has triggers, and finds those that come later', async () => {
  await resetBlog(url());
  const { read, warnings } = await start();
  expect(warnings()).toEqual([expect.stringContaining('postgresChangesSql()')]);
  await read('teams');
  await sql(RENAME, postgresChangesSql(['teams']));
  await eventually(async () => expect(await read('teams')).toBe('new team team'));
});

it('refuses bad input', async () => {
  for (const tables of [[], [''], 'users', ['a\0']] as any[])
    expect(() => postgresChangesSql(tables)).toThrow("postgresChangesSql's argument");
  expect(() => postgresChanges(new pg.Client() as any)).toThrow('a function');
  await expect(sql(postgresChangesSql(['missing']))).rejects.toThrow('"missing" does not exist');
  const { logs } = await appOn({ source: () => postgresChanges(() => new pg.Pool() as any) });
  expect(logs.at(-1)?.message).toContain('no Pool');
});

it('covers every table if it is given no list', async () => {
  await resetBlog(url());
  await sql(
    'CREATE SCHEMA other',
    'CREATE TABLE other.events (id int, name text) PARTITION BY LIST (id)',
    'CREATE TABLE other.first PARTITION OF other.events DEFAULT',
    postgresChangesSql(),
  );
  const { read, warnings } = await start();
  await Promise.all([read('teams'), read('other.events')]);
  await sql(RENAME, "INSERT INTO other.first VALUES (1, 'a')");
  await eventually(async () =>
    expect([await read('teams'), await read('other.events')]).toEqual(['new team team', 'a']),
  );
  expect(warnings()).toEqual([]);
});

it('hears of rows that arrive by logical replication, and of a later partition in a replica session', async () => {
  const source = await startPostgres(['wal_level=logical']);
  const events = 'CREATE TABLE events (id int PRIMARY KEY, name text)';
  try {
    await runSql(
      source.url,
      events,
      'CREATE TABLE settings (id int PRIMARY KEY, name text)',
      'CREATE PUBLICATION everything FOR ALL TABLES',
    );
    await sql(
      `${events} PARTITION BY LIST (id)`,
      postgresChangesSql(['events']),
      'CREATE TABLE later PARTITION OF events DEFAULT',
    );
    await sql(
      `CREATE SUBSCRIPTION everything CONNECTION '${source.url}' PUBLICATION everything WITH (copy_data = false)`,
    );
    const { read } = await start();
    const both = () => Promise.all([read('settings'), read('events')]);
    await both();
    await runSql(
      source.url,
      "INSERT INTO settings VALUES (1, 'a')",
      "INSERT INTO events VALUES (1, 'b')",
    );
    await until(async () => (await both()).join() === 'a,b');
    await sql("SET session_replication_role = replica; UPDATE later SET name = 'c'");
    await eventually(async () => expect(await both()).toEqual(['a', 'c']));
  } finally {
    await sql('DROP SUBSCRIPTION IF EXISTS everything');
    await source.stop();
  }
});

it('names a table that loads depend on, and that has taken the place of a watched one', async () => {
  const { read, warnings } = await start();
  await read('settings');
  await sql(
    "CREATE TABLE next AS SELECT 1 AS id, 'new' AS name; DROP TABLE settings; ALTER TABLE next RENAME TO settings",
  );
  await eventually(async () => expect(await read('settings')).toBe('new'));
  expect(warnings()).toEqual([expect.stringContaining('does not hear of writes to ["settings"]')]);
});

it('catches up after a pause of its process, and voids nothing else', async () => {
  const { read, isHit } = await start();
  await Promise.all([read('teams'), read('tags')]);
  spawnSync(process.execPath, ['test/tables/doomed.fixture.js', url(), RENAME]);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1_200);
  await sleep(0);
  await eventually(async () => expect(await read('teams')).toBe('new team team'));
  await eventually(async () => expect(await isHit('teams')).toBe(true));
  expect(await isHit('tags')).toBe(true);
});
