import { AsyncResource } from 'node:async_hooks';
import { startPostgres, type PostgresServer } from '../../support/servers/postgres.js';
import { FAILURE, type Subject } from './subjects.js';

/** One server for the file. Gives its address. */
export function usePostgres() {
  let server: PostgresServer;
  beforeAll(async () => (server = await startPostgres()));
  afterAll(() => server.stop());
  return () => server.url;
}

/** Ada and Bob, behind a cache. Two equal names fail only at the COMMIT. */
export async function usersOf(subject: Subject) {
  await subject.query(`
    DROP TABLE IF EXISTS users;
    CREATE TABLE users (id int PRIMARY KEY, name text UNIQUE DEFERRABLE INITIALLY DEFERRED);
    INSERT INTO users VALUES (1, 'Ada'), (2, 'Bob')`);
  const cache = subject.manager.getCache<string>('users');
  const select = async (id: number): Promise<string> =>
    (await subject.query(`SELECT name FROM users WHERE id = ${id}`))[0].name;
  const update = (id: number, name: string) =>
    subject.query(`UPDATE users SET name = '${name}' WHERE id = ${id}`);
  const resource = new AsyncResource('outsider');
  return {
    ...subject,
    cache,
    select,
    update,
    find: (id: number) => cache.getOrLoad(id, () => select(id)),
    /** Runs as another request would. */
    outsider: <T>(work: () => T) => resource.runInAsyncScope(work),
    rename: async (id: number, name: string) => {
      await update(id, name);
      await cache.put(id, name);
    },
  };
}

export async function rolledBack(
  scope: (work: () => Promise<never>) => Promise<unknown>,
  work: () => Promise<unknown>,
) {
  const failing = async () => {
    await work();
    throw FAILURE;
  };
  await expect(scope(failing)).rejects.toBe(FAILURE);
}
