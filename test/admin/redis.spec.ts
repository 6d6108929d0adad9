import { redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { eventually } from '../support/each-store.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { PLATFORMS, serveAdmin } from './support.js';

const RESETS = ['caches/users/entries/7', 'caches/users/tags/t', 'caches/users', 'caches'];

describeRedis('the admin routes with Redis', () => {
  let server: RedisServer;
  beforeEach(async () => void (server = await startRedis()));
  afterEach(() => server.stop());

  describe.each(PLATFORMS)('on %s', (platform) => {
    const start = () => {
      const store = redisStore(() => createClient({ url: server.url }), { timeout: '2s' });
      const caches = { users: { store, near: true }, local: {} };
      return serveAdmin({ platform, caching: { caches } });
    };

    it('take effect in another instance', async () => {
      const [one, two] = [await start(), await start()];
      const users = two.manager.getCache('users');
      for (const path of RESETS) {
        await users.put(7, 'Ada', { tags: 't' });
        expect(await users.get(7)).toBe('Ada');

        expect(await one.remove(path)).toBe(204);

        await eventually(async () => expect(await users.get(7)).toBeUndefined());
      }
    });

    it('answer 503 while it is down, without its address, and still clear the rest', async () => {
      const { send, manager } = await start();
      const address = new RegExp(`redis://|127\\.0\\.0\\.1|:${new URL(server.url).port}\\b`);
      await manager.getCache('local').put(1, 1);
      await server.kill();

      for (const path of RESETS) {
        const { status, text } = await send('DELETE', path);
        expect(status).toBe(503);
        expect(text).not.toMatch(address);
      }

      expect(await manager.getCache('local').has(1)).toBe(false);
      await eventually(async () => {
        const { body } = await send('GET', 'caches/users');
        expect(body.health).toEqual({ store: 'redis', status: 'down' });
        expect(JSON.stringify(body.settings)).not.toMatch(address);
      });
    });
  });
});
