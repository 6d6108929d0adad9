import { Cacheable, CacheEvict } from 'nestjs-caching';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import { DataSource, type EntityManager } from 'typeorm';
import { boot } from '../support/app.js';
import { onEachStore } from '../support/each-store.js';
import { type PostgresServer, startPostgres } from '../support/servers/postgres.js';

let server: PostgresServer;
let db: DataSource;

beforeAll(async () => {
  server = await startPostgres();
  db = await new DataSource({ type: 'postgres', url: server.url }).initialize();
  await db.query('CREATE TABLE users (id int, version int); INSERT INTO users VALUES (1, 0)');
});
afterAll(async () => {
  await db.destroy();
  await server.stop();
});

/** Like a service with an injected repository, it reads outside its caller's transaction. */
class Users {
  @Cacheable('users', { tags: ['all'] })
  async version(id: number): Promise<number> {
    return (await db.query('SELECT version FROM users WHERE id = $1', [id]))[0].version;
  }

  @Cacheable('cards')
  async card(id: number) {
    return this.version(id);
  }

  @CacheEvict('users', { key: '#id' })
  async byKey(id: number, manager: EntityManager) {
    await manager.query('UPDATE users SET version = version + 1 WHERE id = $1', [id]);
  }

  @CacheEvict('users', { tags: ['all'] })
  async byTag(id: number, manager: EntityManager) {
    await manager.query('UPDATE users SET version = version + 1 WHERE id = $1', [id]);
  }
}

onEachStore(({ options }) => {
  it.each(['byKey', 'byTag'] as const)(
    'keeps no row that a transaction read on another connection after it evicted %s',
    async (write) => {
      const { get } = await boot({
        caching: {
          defaults: options(),
          caches: { users: {}, cards: { track: true } },
          changes: [typeOrmChanges(db)],
        },
        providers: [Users],
      });
      const users = get(Users);
      const before = await users.card(1);
      await db.transaction(async (manager) => {
        await users[write](1, manager);
        expect(await users.card(1)).toBe(before);
      });
      expect([await users.card(1), await users.version(1)]).toEqual([before + 1, before + 1]);
    },
  );
});
