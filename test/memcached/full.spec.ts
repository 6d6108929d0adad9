import { memcachedStore } from 'nestjs-caching/memcached';
import { boot } from '../support/app.js';
import {
  describeMemcached,
  type MemcachedServer,
  startMemcached,
} from '../support/servers/memcached.js';

describeMemcached('a memcached that is full and may not evict', () => {
  let server: MemcachedServer;
  beforeAll(async () => void (server = await startMemcached(['-M', '-m', '2'])));
  afterAll(() => server.stop());

  async function users() {
    const store = memcachedStore(server.address, { timeout: '5s' });
    return (await boot({ caching: { defaults: { store } } })).manager.getCache('users');
  }

  /** Each size class has pages of its own. */
  async function fillSmallClasses() {
    for (let size = 1; size < 400; size += 20) {
      const set = (n: number) => `set ${size}.${n} 0 0 ${size}\r\n${'x'.repeat(size)}`;
      const sets = Array.from({ length: Math.ceil(2 ** 21 / (size + 60)) }, (_, n) => set(n));
      expect(await server.command(sets.join('\r\n'))).toContain('out of memory');
    }
  }

  it('has no room for the journal, yet loses what is evicted', async () => {
    const [writer, reader] = [await users(), await users()];
    await writer.put('key', 'old');
    await writer.put('tagged', 'old', { tags: ['red'] });
    await writer.put('other', 'kept');
    await fillSmallClasses();

    await expect(writer.evict('key')).rejects.toThrow(/out of memory/);
    await writer.evictTags(['red']).catch(() => undefined);

    const held = await Promise.all(['key', 'tagged', 'other'].map((key) => reader.get(key)));
    expect(held).toEqual([undefined, undefined, 'kept']);
  });
});
