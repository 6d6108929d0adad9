import { redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { freePort } from '../../support/servers/process.js';
import { FAILURE, type Harness, outsider } from './harness.js';

export function rules({ start, dialect }: Harness) {
  const hasPool = dialect !== 'sqlite';

  it('lets a transaction read its own writes, and nobody else', async () => {
    const { name, rename, transaction, reads } = await start();
    await name();
    const failing = transaction(async (tx) => {
      await rename(tx);
      expect(await name(tx)).toBe('new');
      if (hasPool) expect(await outsider(name)).toBe('team');
      else await outsider(name);
      throw FAILURE;
    });
    await expect(failing).rejects.toBe(FAILURE);
    const { length } = reads.runs;
    expect(await name()).toBe('team');
    // On one connection, an outsider's query leaves the transaction's outcome in doubt.
    if (hasPool) expect(reads.runs).toHaveLength(length);
    await transaction((tx) => rename(tx));
    expect(await name()).toBe('new');
  });

  it('keeps uncommitted rows from a cache that waits for no commit', async () => {
    const { name, rename, transaction } = await start({ transactionAware: false });
    await expect(
      transaction(async (tx) => Promise.reject((await rename(tx), await name(tx), FAILURE))),
    ).rejects.toBe(FAILURE);
    expect(await name()).toBe('team');
  });

  it('defers ordinary puts and evictions', async () => {
    const { manager, transaction } = await start({ track: false });
    const cache = manager.getCache('plain');
    await cache.put('evicted', 1);
    const held = () => Promise.all([cache.get('evicted'), cache.get('put')]);
    await transaction(async () => {
      await Promise.all([cache.evict('evicted'), cache.put('put', 2)]);
      expect(await outsider(held)).toEqual([1, undefined]);
    });
    expect(await held()).toEqual([undefined, 2]);
  });

  it('gives tables their names, for dependsOn and invalidate', async () => {
    const { manager, run, name, reads } = await start();
    const cache = manager.getCache('plain');
    for (const table of ['teams', '_PostToTag', 'headlines', 'settings'])
      await cache.put(table, 1, { dependsOn: table });
    await run('DELETE FROM posts');
    const held = await Promise.all(
      ['teams', '_PostToTag', 'headlines', 'settings'].map((key) => cache.has(key)),
    );
    expect(held).toEqual([true, false, false, true]);
    await name();
    await manager.invalidate('teams');
    await name();
    expect(reads.runs).toHaveLength(2);
  });

  it('learns tables, views and cascades that no model has', async () => {
    const { run, voids } = await start();
    await run('CREATE TABLE notes (id int, user_id int REFERENCES users (id) ON DELETE CASCADE)');
    await run('CREATE VIEW noted AS SELECT id FROM notes');
    expect(await voids('INSERT INTO notes VALUES (1, 1)', 'SELECT id FROM teams')).toBe(false);
    expect(await voids("UPDATE users SET name = 'x'", 'SELECT id FROM noted')).toBe(false);
    expect(await voids('DELETE FROM users', 'SELECT id FROM noted')).toBe(true);
    expect(await voids('ALTER TABLE notes ADD COLUMN more int', 'SELECT id FROM teams')).toBe(true);
  });

  it('answers and writes while the store is down', async () => {
    const port = await freePort();
    const { name, rename } = await start({
      store: redisStore(() => createClient({ url: `redis://127.0.0.1:${port}` })),
    });
    await name();
    await rename();
    expect(await name()).toBe('new');
  });

  if (!hasPool) return;

  it('voids at once what is written beside a transaction', async () => {
    const { name, rename, transaction } = await start();
    await name();
    await expect(transaction(async () => Promise.reject((await rename(), FAILURE)))).rejects.toBe(
      FAILURE,
    );
    expect(await name()).toBe('new');
  });

  it('lets a transaction read its own writes from inside an independent one', async () => {
    const { name, rename, transaction } = await start();
    await name();
    await transaction(async (tx) => {
      await rename(tx);
      expect(await transaction(() => name(tx))).toBe('new');
    });
  });

  it('stores nothing from a snapshot that a write has outdated', async () => {
    const { name, rename, transaction, run, sql } = await start();
    await transaction(async (tx) => {
      // That is MySQL's default.
      if (dialect === 'postgres') await run('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ', tx);
      await sql('SELECT id FROM tags', tx);
      await outsider(() => rename());
      expect(await name(tx)).toBe('team');
    });
    expect(await name()).toBe('new');
  });

  if (dialect !== 'postgres') return;

  it('voids more in doubt', async () => {
    const { run, voids } = await start();
    await run(
      'CREATE FUNCTION total() RETURNS int STABLE LANGUAGE sql AS $$ SELECT count(*)::int FROM tags $$',
    );
    await run('CREATE PROCEDURE tidy() LANGUAGE sql AS $$ DELETE FROM tags $$');
    expect(await voids('DELETE FROM tags WHERE id = 1', 'SELECT total(), id FROM teams')).toBe(
      true,
    );
    expect(await voids('DELETE FROM tags WHERE id = 2', 'SELECT * FROM total()')).toBe(true);
    expect(await voids('CALL tidy()', 'SELECT id FROM teams')).toBe(true);
  });

  it('follows row-level security, and a function that looks like a column', async () => {
    const { run, voids } = await start();
    await run('CREATE POLICY own ON settings USING (id IN (SELECT id FROM tags))');
    await run(
      'CREATE FUNCTION size(teams) RETURNS int STABLE LANGUAGE sql AS $$ SELECT count(*)::int FROM users $$',
    );
    expect(await voids('DELETE FROM tags', 'SELECT id FROM settings')).toBe(true);
    expect(await voids('DELETE FROM users', 'SELECT t.size FROM teams t')).toBe(true);
  });

  it('takes no column for a function that could not be called so', async () => {
    const { run, voids } = await start();
    await run(
      'CREATE FUNCTION name(a text, b int) RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE a; END $$',
    );
    expect(await voids('SELECT t.name FROM teams t', 'SELECT id FROM tags')).toBe(false);
  });

  it('reads the catalog again in an app that only runs transactions', async () => {
    const { run, read, transaction, rename } = await start();
    await transaction(async (tx) => {
      await run("CREATE RULE retag AS ON UPDATE TO teams DO ALSO UPDATE tags SET name = 'new'", tx);
    });
    const tag = async () => (await transaction((tx) => read('SELECT name FROM tags', tx)))[0].name;
    await tag();
    await transaction((tx) => rename(tx));
    expect(await tag()).toBe('new');
  });

  it('voids a write that commits and then fails', async () => {
    const { name, sql } = await start();
    await name();
    const block = "DO $$ BEGIN UPDATE teams SET name = 'new'; COMMIT; RAISE 'too late'; END $$";
    await expect(sql(block)).rejects.toThrow('too late');
    expect(await name()).toBe('new');
  });

  it('follows partitions and other schemas', async () => {
    const { run, voids, manager } = await start();
    await run('CREATE SCHEMA "Old"');
    await run('CREATE TABLE "Old".events (id int) PARTITION BY LIST (id)');
    await run('CREATE TABLE first PARTITION OF "Old".events FOR VALUES IN (1)');
    await manager.getCache('plain').put(1, 1, { dependsOn: 'Old.events' });
    expect(await voids('INSERT INTO first VALUES (1)', 'SELECT id FROM "Old".events')).toBe(true);
    expect(await manager.getCache('plain').has(1)).toBe(false);
    expect(await voids('DELETE FROM "Old".events', 'SELECT id FROM first')).toBe(true);
  });
}
