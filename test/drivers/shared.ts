/* What both SQL drivers must do beyond the contract. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { Pools } from '../../lib/sql/drivers/pools.js';
import { differential } from '../rows/differential.js';
import { until } from '../support/servers/process.js';
import { type Harness, NAME, RENAME } from '../tables/contract/harness.js';
import { connectTo, runSql } from '../tables/databases.js';
import { appOn } from '../tables/subjects.js';
import { createCounters, ORMS } from './orms.js';
import { randomCallers, sourceInDocs } from './random.js';

export function driverRules(harness: Harness, orms: string[]) {
  const { dialect, url, start, elsewhere } = harness;
  const kind = dialect === 'postgres' ? 'pg' : 'mysql2';
  const urlOf = (database: string) => url()!.replace(/\w+$/, database);
  afterEach(() => jest.restoreAllMocks());

  async function callersOn(orm: string) {
    await createCounters(url()!);
    await randomCallers(orm, kind, await ORMS[orm](url()!));
  }

  it.each(orms)('keeps twenty callers right on %s', callersOn);

  it("fails once the pool's callback is not bound", async () => {
    const { requested } = Pools.prototype as any;
    jest.spyOn(Pools.prototype, 'requested').mockImplementation(function (
      this: Pools,
      pool,
      size,
      callback,
    ) {
      const count = requested.call(this, pool, size, () => undefined);
      return (...args) => (count(...args), callback(...args));
    });
    await expect(callersOn('Drizzle')).rejects.toThrow(/Stale|without a query of its own/);
  });

  it("stores the load that opens a connection, and shares loads beside one of Sequelize's transactions", async () => {
    await createCounters(url()!);
    const { reads, logs, app } = await appOn({ source: sourceInDocs('Sequelize', kind) });
    const orm = await ORMS.Sequelize(url()!);
    await orm.transaction(async () => {
      const slowly = () => reads.of('slow', async () => (await sleep(200), orm.read('lefts', 1)));
      await Promise.all([slowly(), slowly()]);
      await slowly();
    });
    await app.close();
    await orm.close();
    expect([reads.runs, logs.filter(({ level }) => level === 'warn')]).toEqual([['slow'], []]);
  });

  it('is never stale by row', () => differential(harness, 3_000), 300_000);

  it('has a catalog for each tenant, and voids nothing to read one', async () => {
    const tenants = [
      ['one', 'CASCADE'],
      ['two', 'SET NULL'],
    ];
    for (const [tenant, action] of tenants) {
      await elsewhere(`CREATE DATABASE ${tenant}`);
      await runSql(
        urlOf(tenant),
        'CREATE TABLE owners (id int PRIMARY KEY)',
        `CREATE TABLE pets (owner int, FOREIGN KEY (owner) REFERENCES owners (id) ON DELETE ${action})`,
        'INSERT INTO owners VALUES (1)',
        'INSERT INTO pets VALUES (1)',
      );
    }
    const { reads, name, warnings } = await start({ track: 'rows' });
    await name();
    for (const [tenant, action] of tenants) {
      const connection = await connectTo(urlOf(tenant));
      const pets = () => reads.of(tenant, () => connection.query('SELECT owner FROM pets'));
      expect([await pets(), await pets()]).toEqual([[{ owner: 1 }], [{ owner: 1 }]]);
      await connection.query('DELETE FROM owners WHERE id = 1');
      expect(await pets()).toEqual(action === 'CASCADE' ? [] : [{ owner: null }]);
      await connection.end();
    }
    await name();
    expect([reads.runs, warnings()]).toEqual([[NAME, 'one', 'one', 'two', 'two'], []]);
  });

  it('learns of DDL that another login has sent', async () => {
    const { voids, name } = await start();
    await name();
    const user = dialect === 'postgres' ? 'migrator' : "migrator@'127.0.0.1'";
    await elsewhere(
      `DROP USER IF EXISTS ${user}`,
      ...(dialect === 'postgres'
        ? ['CREATE USER migrator SUPERUSER']
        : [`CREATE USER ${user}`, `GRANT ALL ON *.* TO ${user}`]),
    );
    await runSql(
      url()!.replace(/\/\/\w+/, '//migrator'),
      'CREATE VIEW names AS SELECT name FROM teams',
    );
    await name();
    expect([
      await voids('DELETE FROM tags', 'SELECT * FROM names'),
      await voids(RENAME, 'SELECT * FROM names'),
    ]).toEqual([false, true]);
    await elsewhere('DROP VIEW names');
  });

  it('hits again once a connection has died in a transaction', async () => {
    const { subject, run, name, reads } = await start();
    const connection = subject.connect!();
    for (const text of ['BEGIN', RENAME]) await run(text, connection);
    const [{ id }] = await run(
      `SELECT ${dialect === 'postgres' ? 'pg_backend_pid' : 'connection_id'}() AS id`,
      connection,
    );
    await elsewhere(dialect === 'postgres' ? `SELECT pg_terminate_backend(${id})` : `KILL ${id}`);
    await until(async () => {
      const { length } = reads.runs;
      return (await name()) === 'team' && reads.runs.length === length;
    });
  });

  it('warns if it sees no statement of a tracked method', async () => {
    const { reads, logs } = await appOn({ source: sourceInDocs('Drizzle', kind) });
    await reads.of('unseen', async () => 1);
    expect(logs.filter(({ level }) => level === 'warn')).toEqual([
      { level: 'warn', message: expect.stringContaining(`Give ${kind}Changes the very module`) },
    ]);
  });

  async function inProcess(scenario: string) {
    await harness.open();
    const child = fork('test/drivers/app.fixture.js', [url()!, kind, scenario], { execArgv: [] });
    const [[result]] = await Promise.all([once(child, 'message'), once(child, 'exit')]);
    return result;
  }

  it.each(['before', 'after'])(
    "works with OpenTelemetry's patches put on %s its own",
    async (order) => {
      expect(await inProcess(order)).toEqual({
        names: ['team', 'team', 'new'],
        loads: 2,
        spans: 3,
        warnings: [],
      });
    },
  );

  it('says what to pass if the app uses a second copy of the driver', async () => {
    const advice = expect.stringMatching(
      new RegExp(`Add ${kind}Changes\\(\\) for the module in .*/${kind} too`),
    );
    expect(await inProcess('copy')).toMatchObject({
      names: ['team', 'team', 'new'],
      loads: 3,
      warnings: [advice, advice],
    });
  });
}
