/* Transactions that are driven by hand must be right, never slower than no cache, and never able to stall the pool. */
import { gate } from '../../support/app.js';
import { until } from '../../support/servers/process.js';
import { type Harness, NAME, RENAME } from './harness.js';

export function byHand({ start, open, follow, dialect, elsewhere }: Harness) {
  it('has no caller wait for a load that it could not use', async () => {
    const { subject, run, sql, reads, name } = await start({ loadWait: '1h' });
    const connection = subject.connect!();
    for (const text of ['BEGIN', RENAME]) await run(text, connection);
    const door = gate();
    const slow = (on?: unknown) =>
      reads.of(NAME, async () => (await sql(NAME, on).finally(() => door))[0].name);
    const callers = [slow(), slow(connection), slow()];
    await until(() => reads.runs.length === 3);
    callers.push(slow());
    await until(() => reads.runs.length === 4);
    door.open();
    expect(await Promise.all(callers)).toEqual(['team', 'new', 'team', 'team']);
    await run('ROLLBACK', connection);
    await connection.release();
    expect([await name(), await name(), reads.runs.length]).toEqual(['team', 'team', 5]);
  });

  it('goes on hitting for the tables that it has not written', async () => {
    const { subject, run, read, reads } = await start();
    const connection = subject.connect!();
    for (const text of ['BEGIN', RENAME]) await run(text, connection);
    await Promise.all([read('SELECT id FROM tags'), read('SELECT id FROM tags')]);
    await read('SELECT id FROM tags');
    expect(reads.runs).toHaveLength(1);
    await run('COMMIT', connection);
    await connection.release();
  });

  it('does not wait for a load that waits for its connection', async () => {
    const { subject, run, name, reads } = await follow(await open({ poolSize: 3 }), {
      loadWait: '1h',
    });
    const connections = [subject.connect!(), subject.connect!(), subject.connect!()];
    for (const connection of connections) await run('BEGIN', connection);
    const starved = name();
    await until(() => reads.runs.length === 1);
    const names = connections.map(async (connection) => {
      const found = await name(connection);
      await run('COMMIT', connection);
      await connection.release();
      return found;
    });
    expect(await Promise.all([starved, ...names])).toEqual(['team', 'team', 'team', 'team']);
  });

  it('does not wait for a load that waits for its lock', async () => {
    const { subject, run, name, reads } = await start({ loadWait: '1h' });
    const connection = subject.connect!();
    for (const text of dialect === 'mysql'
      ? ['SET autocommit = 0', 'LOCK TABLES teams WRITE']
      : ['BEGIN', 'LOCK teams'])
      await run(text, connection);
    const blocked = name();
    await until(() => reads.runs.length === 1);
    expect(await name(connection)).toBe('team');
    for (const text of dialect === 'mysql' ? ['UNLOCK TABLES', 'SET autocommit = 1'] : ['COMMIT'])
      await run(text, connection);
    await connection.release();
    await blocked;
  });

  it.each(
    [
      dialect === 'postgres'
        ? ['BEGIN ISOLATION LEVEL REPEATABLE READ']
        : ['START TRANSACTION WITH CONSISTENT SNAPSHOT'],
      dialect === 'postgres'
        ? ["SET default_transaction_isolation = 'repeatable read'", 'BEGIN']
        : ['SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ', 'BEGIN'],
    ].map((texts) => [texts]),
  )('gives a transaction its own snapshot after %j', async (texts) => {
    const { subject, run, name, rename } = await start();
    const connection = subject.connect!();
    for (const text of [...texts, 'SELECT id FROM teams']) await run(text, connection);
    await rename();
    expect([await name(), await name(connection), await name()]).toEqual(['new', 'team', 'new']);
    await run('COMMIT', connection);
    expect(await name(connection)).toBe('new');
    await connection.release();
  });

  it.each(['COMMIT', 'ROLLBACK'])(
    'follows a transaction that goes back to the pool, to its %s',
    async (end) => {
      const { subject, run, name, warnings, reads } = await follow(await open({ poolSize: 1 }));
      const connection = subject.connect!();
      for (const text of ['BEGIN', RENAME]) await run(text, connection);
      await connection.release();
      expect(await name()).toBe('new');
      await run(end);
      const expected = end === 'COMMIT' ? 'new' : 'team';
      expect([await name(), await name(), reads.runs.length]).toEqual([expected, expected, 2]);
      expect(warnings()).toEqual([expect.stringContaining('with a transaction open')]);
    },
  );

  it('runs a statement whose connection is released before it is awaited', async () => {
    const { subject, sql } = await start();
    const connection = subject.connect!();
    const [rows] = await Promise.all([sql(NAME, connection), connection.release()]);
    expect(rows).toEqual([{ name: 'team' }]);
  });

  if (dialect === 'postgres')
    it('hits again once the connection of an open transaction has died', async () => {
      const { subject, run, name, reads } = await start();
      const connection = subject.connect!();
      for (const text of ['BEGIN', RENAME]) await run(text, connection);
      await elsewhere(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE state = 'idle in transaction'",
      );
      await until(async () => {
        const { length } = reads.runs;
        return (await name()) === 'team' && reads.runs.length === length;
      });
    });
  else
    it('forgets an isolation level once its one statement has run', async () => {
      const { subject, run, name, reads } = await start();
      const connection = subject.connect!();
      await run('SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED', connection);
      for (let call = 0; call < 3; call++) await name(connection);
      expect(reads.runs).toHaveLength(2);
      await connection.release();
    });

  if (dialect === 'mysql')
    it('keeps no row that was rolled back, if autocommit was off before the app', async () => {
      const subject = await open();
      const connection = subject.connect!();
      for (const text of ['SET autocommit = 0', NAME, 'COMMIT'])
        await subject.work.query(connection, text);
      const { run, name, sql } = await follow(subject);
      await sql(NAME);
      await run(RENAME, connection);
      expect([await name(connection), await name()]).toEqual(['new', 'team']);
      for (const text of ['ROLLBACK', 'SET autocommit = 1']) await run(text, connection);
      await connection.release();
      expect(await name()).toBe('team');
    });

  it('voids all at the end of a transaction that began before the app', async () => {
    const subject = await open();
    const connection = subject.connect!();
    for (const text of ['BEGIN', RENAME]) await subject.work.query(connection, text);
    const { run, name } = await follow(subject);
    expect(await name(connection)).toBe('new');
    await run('ROLLBACK', connection);
    await connection.release();
    expect(await name()).toBe('team');
  });
}
