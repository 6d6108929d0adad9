/* A statement is harmless only if all of it is known to be. */
import { jest } from '@jest/globals';
import DataLoader from 'dataloader';
import { until } from '../../support/servers/process.js';
import { connectTo } from '../databases.js';
import { type Harness, NAME, outsider } from './harness.js';

const TAGS = 'SELECT name FROM tags ORDER BY id';
const plpgsql = (name: string, returns: string, body: string) =>
  `CREATE FUNCTION ${name} RETURNS ${returns} LANGUAGE plpgsql AS $$ BEGIN ${body} END $$`;

/** Lets a test say that the minute between two readings of the catalog is over. */
function useMinute() {
  const timers = jest.spyOn(globalThis, 'setTimeout');
  return () => {
    const due = timers.mock.calls.filter(([, delay]) => delay === 60_000);
    expect(due).not.toEqual([]);
    timers.mockClear();
    for (const [task] of due) task();
  };
}

export function statements({ start, startAfter, dialect, elsewhere, url, source }: Harness) {
  afterEach(() => jest.restoreAllMocks());

  it('voids what a trigger writes, and no more', async () => {
    const { voids } = await startAfter(
      ...{
        postgres: [
          plpgsql(
            'retag()',
            'trigger',
            'IF true THEN UPDATE tags SET name = NEW.name; END IF; RETURN NEW;',
          ),
          'CREATE TRIGGER retag AFTER UPDATE ON teams FOR EACH ROW EXECUTE FUNCTION retag()',
          plpgsql('touch()', 'trigger', 'NEW.deleted_at := now(); RETURN NEW;'),
          'CREATE TRIGGER touch BEFORE UPDATE ON posts FOR EACH ROW EXECUTE FUNCTION touch()',
        ],
        mysql: [
          'CREATE TRIGGER retag AFTER UPDATE ON teams FOR EACH ROW IF true THEN UPDATE tags SET name = NEW.name; END IF',
          'CREATE TRIGGER touch BEFORE UPDATE ON posts FOR EACH ROW SET NEW.deleted_at = now()',
        ],
        sqlite: [
          'CREATE TRIGGER retag AFTER UPDATE ON teams BEGIN UPDATE tags SET name = NEW.name; END',
          'CREATE TRIGGER touch AFTER UPDATE ON posts BEGIN UPDATE posts SET deleted_at = CURRENT_TIMESTAMP WHERE id = NEW.id; END',
        ],
      }[dialect],
    );
    expect(await voids("UPDATE teams SET name = 'a'", TAGS)).toBe(true);
    expect(await voids("UPDATE teams SET name = 'b'", 'SELECT name FROM users')).toBe(false);
    expect(await voids("UPDATE posts SET title = 'c'", 'SELECT data FROM comments, tags')).toBe(
      false,
    );
  });

  it('hits after a write that changed no row, which voids only outside a load', async () => {
    const { reads, run, sql, voids } = await start();
    const ensure = (id: number) =>
      dialect === 'mysql'
        ? `INSERT IGNORE INTO tags VALUES (${id}, 'x')`
        : `INSERT INTO tags VALUES (${id}, 'x') ON CONFLICT DO NOTHING`;
    const load = async (id: number) =>
      (await reads.of(`${id}`, async () => (await run(ensure(id)), sql(TAGS)))).length;
    expect([await load(1), await load(1), reads.runs]).toEqual([3, 3, ['1']]);
    expect([await load(4), await load(1)]).toEqual([4, 4]);
    expect(await voids(ensure(1), TAGS)).toBe(true);
  });

  it("takes any spelling of a table's name", async () => {
    const { manager, rename, name, reads } = await start();
    const schema = { postgres: 'public', mysql: 'blog', sqlite: 'main' }[dialect];
    const spellings = [`${schema}.teams`, 'Teams', `"${schema}"."teams"`];
    const cache = manager.getCache('plain');
    for (const each of spellings) await cache.put(each, 1, { dependsOn: each });
    await rename();
    expect(await Promise.all(spellings.map((each) => cache.has(each)))).toEqual([
      false,
      false,
      false,
    ]);
    await name();
    await manager.invalidate(spellings[0]);
    await name();
    expect(reads.runs).toHaveLength(2);
  });

  it("gives the callers of a DataLoader the tables of the first one's query", async () => {
    const { reads, sql, run, warnings } = await start();
    const loader = new DataLoader(
      async (ids: readonly number[]) => {
        const rows = await sql(TAGS);
        return ids.map((id) => rows[id].name);
      },
      { cache: false },
    );
    const names = () =>
      Promise.all([0, 1, 2].map((id) => reads.of(`${id}`, () => loader.load(id))));
    expect([await names(), await names(), reads.runs.length]).toEqual([
      ['tag', 'tag', 'tag'],
      ['tag', 'tag', 'tag'],
      3,
    ]);
    await run("UPDATE tags SET name = 'new'");
    expect(await names()).toEqual(['new', 'new', 'new']);
    expect(warnings()).toEqual([expect.stringMatching(/Reads.of .*DataLoader.*dependsOn/)]);
  });

  if (dialect === 'sqlite') return;

  it.each([
    'TRUNCATE comments',
    ...(dialect === 'postgres'
      ? ['WITH gone AS (DELETE FROM comments RETURNING id) SELECT id FROM gone WHERE false']
      : []),
  ])('does not believe a count of no rows from %s', async (text) => {
    const { reads, read, run } = await start();
    await read('SELECT id FROM comments');
    await reads.of('writes', async () => (await run(text), 1));
    expect(await read('SELECT id FROM comments')).toEqual([]);
  });

  it('goes on caching after a script that has failed before its BEGIN, or says why not', async () => {
    const { run, name, reads, warnings } = await start();
    await expect(run('BEGIN; UPDATE tags SET WHERE; COMMIT')).rejects.toThrow();
    for (let call = 0; call < 3; call++) await name();
    if (dialect === 'postgres') expect([reads.runs.length, warnings()]).toEqual([1, []]);
    else expect(reads.runs.length === 1 || /transaction open/.test(warnings().join())).toBe(true);
  });

  it('takes the lock of each call that asks for one', async () => {
    const { read, run, sql, transaction, warnings } = await startAfter(
      'CREATE TABLE stock (n int)',
      'INSERT INTO stock VALUES (10)',
    );
    const locked = 'SELECT n FROM stock FOR UPDATE';
    await read(locked);
    const take = () =>
      transaction(async (tx) =>
        run(`UPDATE stock SET n = ${(await read(locked, tx))[0].n - 1}`, tx),
      );
    await Promise.all([take(), take(), take()]);
    expect(await sql('SELECT n FROM stock')).toEqual([{ n: 7 }]);
    expect(warnings()).toEqual([expect.stringMatching(/Reads.of is not cached.*takes a lock/)]);
  });

  it.each(
    dialect === 'postgres'
      ? [
          'SELECT id FROM tags FOR KEY SHARE',
          'SELECT pg_try_advisory_xact_lock(1)',
          "SELECT nextval('numbers')",
          'SELECT n FROM next_number',
          'SELECT take_lock()',
          "SELECT set_config('app.user', 'a', false)",
          "SET application_name = 'a'",
        ]
      : [
          'SELECT id FROM tags LOCK IN SHARE MODE',
          "SELECT GET_LOCK('a', 0)",
          'SELECT take_lock()',
          'SELECT @n := id FROM tags',
          'SET @n = 1',
        ],
  )('neither stores nor shares a load that runs %s', async (text) => {
    const { reads, run, warnings } = await startAfter(
      ...(dialect === 'postgres'
        ? [
            'CREATE SEQUENCE numbers',
            "CREATE VIEW next_number AS SELECT nextval('numbers') AS n",
            plpgsql('take_lock()', 'int', 'PERFORM FROM tags FOR UPDATE; RETURN 1;'),
          ]
        : [
            'CREATE FUNCTION take_lock() RETURNS int BEGIN DECLARE n int; SELECT id INTO n FROM tags LIMIT 1 FOR UPDATE; RETURN n; END',
          ]),
    );
    const load = () => reads.of('key', async () => (await run(text), 1));
    await Promise.all([load(), load()]);
    await load();
    expect([reads.runs.length, warnings()]).toEqual([
      3,
      [expect.stringContaining('which a hit would not do')],
    ]);
  });

  it('follows what a function reads and writes', async () => {
    const { voids } = await startAfter(
      ...(dialect === 'postgres'
        ? [
            plpgsql('inner_bump()', 'int', "UPDATE tags SET name = name || '+'; RETURN 1;"),
            'CREATE FUNCTION bump() RETURNS int BEGIN ATOMIC SELECT inner_bump(); END',
            'CREATE FUNCTION total() RETURNS int IMMUTABLE LANGUAGE sql AS $$ SELECT count(*)::int FROM comments $$',
          ]
        : [
            "CREATE PROCEDURE inner_bump() UPDATE tags SET name = concat(name, '+')",
            'CREATE FUNCTION bump() RETURNS int BEGIN CALL inner_bump; RETURN 1; END',
            'CREATE FUNCTION total() RETURNS int RETURN (SELECT count(*) FROM comments)',
          ]),
    );
    expect(await voids('SELECT bump()', TAGS)).toBe(true);
    expect(await voids('SELECT bump()', NAME)).toBe(false);
    expect(await voids('DELETE FROM comments', 'SELECT total() AS n FROM teams')).toBe(true);
  });

  it("learns of another program's change within a minute, and voids nothing otherwise", async () => {
    const minutePasses = useMinute();
    const { name, reads, run, sql, voids } = await startAfter(
      dialect === 'postgres' ? 'CREATE SCHEMA other' : 'CREATE DATABASE other',
      'CREATE TABLE other.tags (id int)',
    );
    if (dialect === 'postgres') await run('SET search_path = other, public');
    await name();
    minutePasses();
    await sql('SELECT 1');
    await elsewhere('SELECT 1', dialect === 'postgres' ? 'SELECT pg_sleep(0.3)' : 'DO sleep(0.3)');
    await name();
    expect(reads.runs).toHaveLength(1);

    await elsewhere('CREATE VIEW names AS SELECT name FROM teams');
    minutePasses();
    await sql('SELECT 1');
    await until(async () => (await name(), reads.runs.length > 1));
    expect(await voids('DELETE FROM comments', 'SELECT name FROM names')).toBe(false);
  });

  if (dialect === 'mysql') {
    it("voids the names that another database's app knows its tables by", async () => {
      const { manager, run } = await startAfter(
        'CREATE DATABASE other',
        'CREATE TABLE other.things (id int)',
      );
      const cache = manager.getCache('plain');
      await cache.put('things', 1, { dependsOn: 'things' });
      await run('INSERT INTO other.things VALUES (1)');
      expect(await cache.has('things')).toBe(false);
    });

    if (source.lendsConnections)
      it('follows a connection into another database', async () => {
        const { subject, read, run } = await startAfter(
          'CREATE DATABASE other',
          'CREATE TABLE other.tags (name text)',
          "CREATE TRIGGER other.copy AFTER INSERT ON other.tags FOR EACH ROW UPDATE blog.teams SET name = 'copied'",
        );
        const connection = subject.connect!();
        await run('USE other', connection);
        const both = async () => [
          (await read('SELECT name FROM tags', connection)).length,
          (await read('SELECT name FROM blog.teams'))[0].name,
        ];
        expect(await both()).toEqual([0, 'team']);
        await run("INSERT INTO tags VALUES ('a')", connection);
        expect(await both()).toEqual([1, 'copied']);
        await connection.release();
      });
    return;
  }

  it('is not misled by words that look like keywords', async () => {
    const { voids } = await startAfter(
      plpgsql('latest()', 'timestamptz', 'RETURN (SELECT max(deleted_at) FROM posts);'),
      `CREATE FUNCTION retag() RETURNS int LANGUAGE plpgsql AS $$ DECLARE duplicate bool := false;
       BEGIN IF NOT duplicate THEN UPDATE tags SET name = 'new'; END IF; RETURN 1; END $$`,
    );
    const latest = 'SELECT coalesce(NULL::timestamp with time zone, latest()) FROM teams';
    expect(await voids('UPDATE posts SET deleted_at = now()', latest)).toBe(true);
    expect(await voids('SELECT retag()', TAGS)).toBe(true);
  });

  it('voids all at a commit whose write an older catalog has judged', async () => {
    const { run, read, transaction, rename } = await start();
    await elsewhere("CREATE RULE retag AS ON UPDATE TO teams DO ALSO UPDATE tags SET name = 'new'");
    await transaction(async (tx) => {
      await rename(tx);
      await outsider(async () => (await run('CREATE TABLE scratch (id int)'), read(TAGS)));
    });
    expect((await read(TAGS))[0].name).toBe('new');
  });

  it('keeps the entry of a load that sets a value for its own transaction', async () => {
    const { reads, transaction, run, sql } = await start();
    const load = () =>
      reads.of('name', () =>
        transaction(
          async (tx) => (await sql("SELECT set_config('app.user', 'a', true)", tx), sql(NAME, tx)),
        ),
      );
    await load();
    await run('DELETE FROM comments');
    await load();
    expect(reads.runs).toHaveLength(1);
  });

  it("follows a role's own schema, and caches a load that sets the role for itself", async () => {
    const { reads, transaction, run, sql } = await startAfter(
      'DO $$ BEGIN CREATE ROLE tenant; EXCEPTION WHEN duplicate_object THEN END $$',
      'CREATE SCHEMA tenant AUTHORIZATION tenant',
      'CREATE TABLE tenant.teams AS TABLE teams; ALTER TABLE tenant.teams OWNER TO tenant',
    );
    const name = async () =>
      (
        await reads.of('name', () =>
          transaction(async (tx) => (await run('SET LOCAL ROLE tenant', tx), sql(NAME, tx))),
        )
      )[0].name;
    expect([await name(), await name(), reads.runs.length]).toEqual(['team', 'team', 1]);
    await run("UPDATE tenant.teams SET name = 'new'");
    expect(await name()).toBe('new');
  });

  it('reads the catalog while another program has locked every table and view', async () => {
    const { run, voids, warnings } = await startAfter(
      'CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM tags',
      'CREATE POLICY own ON tags USING (id IN (SELECT id FROM users))',
    );
    const migration = await connectTo(url()!);
    await migration.query(
      'BEGIN; LOCK tags, users, posts, headlines; REFRESH MATERIALIZED VIEW totals',
    );
    try {
      await run('CREATE TABLE scratch (id int)');
      expect(await voids('INSERT INTO scratch VALUES (1)', NAME)).toBe(false);
      expect(warnings()).toEqual([]);
    } finally {
      await migration.end();
    }
  });
}
