import { memcachedStore } from 'nestjs-caching/memcached';
import { beginNamingLate } from '../dependencies/support.js';
import { range } from '../protocol/stores.js';
import { boot } from '../support/app.js';
import {
  describeMemcached,
  type MemcachedServer,
  startMemcached,
} from '../support/servers/memcached.js';
import { HOST } from '../support/servers/process.js';
import { startProxy, type TcpProxy } from '../support/servers/proxy.js';

const JOURNAL = 'caching:{names}#journal';

describeMemcached('names on memcached', () => {
  let server: MemcachedServer;
  let proxy: TcpProxy;
  beforeAll(async () => (proxy = await startProxy((server = await startMemcached()).port)));
  beforeEach(() => server.command('flush_all'));
  afterAll(() => Promise.all([proxy.stop(), server.stop()]));

  /** All apps spell the server alike, and so all go through the proxy. */
  async function app() {
    const store = memcachedStore(`${HOST}:${proxy.port}`, { timeout: '10s' });
    const { manager } = await boot({ caching: { defaults: { store, ttl: '1h', track: true } } });
    const cache = manager.getCache('rows');
    return { manager, cache, begin: (name: string) => beginNamingLate(manager, cache, name) };
  }
  const journalBytes = async () =>
    Number(/^VALUE \S+ \d+ (\d+)/.exec(await server.command(`get ${JOURNAL}`))?.[1]);

  it('are invalidated in one round trip, whoever wrote last', async () => {
    const [one, other] = [await app(), await app()];
    const trips: number[] = [];
    for (const writer of [one, one, other, one]) {
      Object.assign(proxy, { delay: 25, roundTrips: 0 });
      await writer.manager.invalidate(['a', 'b']);
      trips.push(proxy.roundTrips);
      proxy.delay = 0;
      expect(await one.cache.has('a')).toBe(false);
      expect(await (await one.begin('a'))()).toBe(true);
    }
    expect(trips).toEqual([1, 1, 1, 1]);
  });

  it('keep out the load that an invalidation overlaps, and no other', async () => {
    const [reader, writer] = [await app(), await app()];
    const [a, b] = [await reader.begin('a'), await reader.begin('b')];
    await writer.manager.invalidate('a');
    expect([await a(), await b()]).toEqual([false, true]);
  });

  it('keep their journal short', async () => {
    const { manager, begin } = await app();
    await (
      await begin('a')
    )();
    for (const turn of range(30))
      await manager.invalidate(range(100).map((index) => `${turn} ${index}`));
    expect(await journalBytes()).toBeLessThan(10_000);
  });

  it('lose no stamp while their journal is rewritten', async () => {
    const [reader, ...writers] = [await app(), await app(), await app()];
    const [a, b] = [await reader.begin('a'), await reader.begin('b')];
    await Promise.all(
      writers.map(async ({ manager }, writer) => {
        for (const turn of range(400)) {
          if (writer === 0 && turn === 200) await manager.invalidate('a');
          await manager.invalidate(range(10).map((index) => `other ${index}`));
        }
      }),
    );
    expect([await a(), await b()]).toEqual([false, true]);
  });

  it('are stamped also when their journal cannot grow', async () => {
    const [reader, writer] = [await app(), await app()];
    const a = await reader.begin('a');
    const append = (stamps: number) =>
      server.command(
        `append ${JOURNAL} 0 0 ${stamps * 8}\r\n${'\0\0\0\x01\xff\xff\xff\xff'.repeat(stamps)}`,
      );
    for (let stamps = 2 ** 16; stamps >= 1; stamps /= 2) await append(stamps);
    expect(await append(1)).toBe('NOT_STORED\r\n');
    await writer.manager.invalidate('a');
    expect([await a(), (await journalBytes()) < 9_000]).toEqual([false, true]);
  });

  it('keep a load out whose journal is lost', async () => {
    const [reader, writer] = [await app(), await app()];
    const a = await reader.begin('a');
    expect(await server.command(`delete ${JOURNAL}`)).toBe('DELETED\r\n');
    await writer.manager.invalidate('a');
    expect(await a()).toBe(false);
  });
});
