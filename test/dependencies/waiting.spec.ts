import { Cacheable, redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { boot, type Gate, gate } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';

class Posts {
  /** One for each load that has begun. */
  readonly doors: Gate<string>[] = [];

  @Cacheable('posts', { dependsOn: 'posts' })
  async list() {
    this.doors.push(gate());
    return this.doors.at(-1);
  }
}

describeRedis('a caller that waits for a tracked load', () => {
  let server: RedisServer;
  beforeEach(async () => void (server = await startRedis()));
  afterEach(() => server.stop());

  async function replica() {
    const store = redisStore(() => createClient({ url: server.url }), { timeout: '5s' });
    const { get, manager } = await boot({
      caching: { defaults: { store, track: true, loadWait: '1h' } },
      providers: [Posts],
    });
    return { posts: get(Posts), manager, cache: manager.getCache('posts') };
  }

  it('sits through one load at most that is thrown away', async () => {
    const [first, ...others] = [await replica(), await replica(), await replica(), await replica()];
    const leader = first.posts.list();
    await until(() => first.posts.doors.length === 1);
    const waiters = others.map(({ posts }) => [posts.list(), posts.list()]);
    await until(() => others.every(({ cache }) => cache.stats().misses === 2));
    for (const { cache } of others)
      for (let trips = 0; trips < 3; trips++) await cache.has('other');
    await first.manager.invalidate('posts');
    first.posts.doors[0].open('old');
    await leader;

    await until(() => others.every(({ posts }) => posts.doors.length === 1));
    await first.manager.invalidate('posts');
    others.forEach(({ posts }, index) => posts.doors[0].open(`own ${index}`));
    expect(await Promise.all(waiters.flat())).toEqual(
      [0, 0, 1, 1, 2, 2].map((index) => `own ${index}`),
    );
  });

  it.each([0, 1])(
    'does not wait in replica %i for a lease that a snapshot has brought back',
    async (index) => {
      const replicas = [await replica(), await replica()];
      const loading = replicas[0].posts.list();
      await until(() => replicas[0].posts.doors.length === 1);
      await server.command('SAVE');
      replicas[0].posts.doors.pop()!.open('before');
      await loading;
      await server.restart();
      const { posts, cache } = replicas[index];
      await until(async () => (await cache.put('probe', 1), cache.has('probe')));

      const reading = posts.list();
      await until(() => posts.doors.length === 1);
      posts.doors[0].open('after');
      expect(await reading).toBe('after');
    },
  );
});
