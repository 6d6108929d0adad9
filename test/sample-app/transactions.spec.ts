import { setTimeout as sleep } from 'node:timers/promises';
import knex, { type Knex } from 'knex';
import { type PostgresServer, startPostgres } from '../support/servers/postgres.js';
import { until } from '../support/servers/process.js';
import { HIT, MISS, serveSample, start } from './support.js';

const renames = (...ids: unknown[]) =>
  JSON.stringify({ users: ids.map((id) => ({ id, name: 'Renamed' })) });

let server: PostgresServer;
let db: Knex;

beforeAll(async () => {
  server = await startPostgres();
  db = knex({ client: 'pg', connection: server.url });
});
beforeEach(() => db.raw('DROP TABLE IF EXISTS posts, users'));
afterAll(async () => {
  await db.destroy();
  await server.stop();
});

describe.each(['sql.js', 'PostgreSQL'])("the sample app's transaction on %s", (database) => {
  let send: Awaited<ReturnType<typeof start>>;
  beforeEach(async () => {
    send = await start('', database === 'PostgreSQL' ? server.url : '');
    // The feed tells of the seeding a moment later.
    if (database === 'PostgreSQL') await sleep(300);
    for (const path of ['/users', '/users/1', '/reports/summary']) await send('GET', path);
  });

  it('puts and evicts when it commits', async () => {
    const { status, body } = await send('PATCH', '/users', renames(1, 2));

    expect({ status, body }).toMatchObject({ status: 200, body: [{ id: 1 }, { id: 2 }] });
    expect(body[0]).not.toHaveProperty('passwordHash');
    expect(await send('GET', '/users/1')).toMatchObject({ body: { name: 'Renamed' }, sql: [] });
    expect((await send('GET', '/users')).body[1].name).toBe('Renamed');
    expect((await send('GET', '/reports/summary')).cacheStatus).toBe(MISS);
  });

  it('leaves the cache and the database as they were when it rolls back', async () => {
    const { status, sql } = await send('PATCH', '/users', renames(1, 2, 99));

    expect(status).toBe(404);
    expect(sql.filter((line) => line.startsWith('UPDATE'))).toHaveLength(3);
    expect(await send('GET', '/users/1')).toMatchObject({
      body: { name: 'Ada Lovelace' },
      sql: [],
    });
    expect((await send('GET', '/users/2')).body.name).toBe('Alan Turing');
    expect((await send('GET', '/users')).sql).toEqual([]);
    expect((await send('GET', '/reports/summary')).cacheStatus).toBe(HIT);
  });

  it('answers 400 for a bad body', async () => {
    const lists = ['null', '{}', '[null]', '[[]]', '[{"id":1}]', '[{"name":"Ada"}]'];
    const bodies = [
      ...[undefined, '{}', '[]', ...lists.map((users) => `{"users":${users}}`)],
      ...['1', 1.5, -1, 2 ** 31].map((id) => renames(id)),
    ];
    for (const sent of bodies) {
      const reply = await send('PATCH', '/users', sent);
      expect({ sent, ...reply }).toMatchObject({ sent, status: 400, sql: [] });
    }
  });
});

describe('the sample app with DATABASE_URL', () => {
  it('shows no other request a rename that is not committed', async () => {
    const send = await start('', server.url);
    const blocker = await db.transaction();
    await blocker('users').where({ id: 2 }).forUpdate();
    const patch = send('PATCH', '/users', renames(1, 2));
    await until(() => db('pg_locks').where({ granted: false }).first());

    const during = await send('GET', '/users/1');
    await blocker.commit();
    await patch;

    expect(during.body.name).toBe('Ada Lovelace');
    expect(await send('GET', '/users/1')).toMatchObject({ body: { name: 'Renamed' }, sql: [] });
  });

  it('hears of a write from another client', async () => {
    const send = await start('', server.url);
    await send('GET', '/users');
    await db('users').where({ id: 1 }).update({ name: 'Elsewhere' });
    await until(async () => (await send('GET', '/users')).body[0].name === 'Elsewhere');
  });

  it('sets an empty database up once, when several instances boot together', async () => {
    const apps = await Promise.all([1, 2, 3].map(() => serveSample('', server.url)));

    expect(await db('users').orderBy('id').pluck('id')).toEqual([1, 2, 3]);
    const logs = apps.flatMap((app) => app.logs);
    expect(logs.filter(({ level }) => level === 'warn' || level === 'error')).toEqual([]);
  });
});
