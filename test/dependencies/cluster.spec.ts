import { redisStore } from 'nestjs-caching';
import { CLUSTER, type ClientKind, factory } from '../redis/clients.js';
import { bootCache, PATIENT } from '../redis/clients.support.js';
import { eventually } from '../support/each-store.js';
import { HOST, until } from '../support/servers/process.js';
import { startProxy, type TcpProxy } from '../support/servers/proxy.js';
import { describeRedis, type RedisServer, startSlottedRedis } from '../support/servers/redis.js';
import { beginNamingLate } from './support.js';

describeRedis('names on a Redis cluster', () => {
  let node: RedisServer;
  let proxy: TcpProxy;
  beforeAll(async () => {
    proxy = await startProxy((node = await startSlottedRedis()).port);
    await announceProxy();
  });
  beforeEach(() => node.command('FLUSHALL'));
  afterAll(() => Promise.all([proxy.stop(), node.stop()]));

  async function announceProxy() {
    await node.command('CONFIG', 'SET', 'cluster-announce-ip', HOST);
    await node.command('CONFIG', 'SET', 'cluster-announce-port', proxy.port);
  }

  async function app(kind: ClientKind, prefix?: string) {
    const store = redisStore(factory(kind, proxy.port), { ...PATIENT, prefix });
    const { cache, manager } = await bootCache({ store, ttl: '1h', track: true });
    return { cache, manager, begin: (name: string) => beginNamingLate(manager, cache, name) };
  }

  it.each(CLUSTER)('are invalidated in one round trip by $name', async (kind) => {
    const { cache, manager, begin } = await app(kind);
    await cache.put('stored', 'old', { dependsOn: 'stored' });
    const [overlapped, spared] = [await begin('overlapped'), await begin('spared')];
    Object.assign(proxy, { delay: 25, roundTrips: 0 });
    await manager.invalidate(['stored', 'overlapped']);
    const trips = proxy.roundTrips;
    proxy.delay = 0;
    expect(trips).toBe(1);
    // A replica that has the stamp of the shard's witness must have the deletions too.
    const { sent } = proxy.links.findLast((link) => link.sent.includes('#tag:overlapped'))!;
    expect(sent.lastIndexOf('#writes')).toBeGreaterThan(sent.lastIndexOf('#tag:overlapped'));
    expect([await cache.has('stored'), await overlapped(), await spared()]).toEqual([
      false,
      false,
      true,
    ]);
  });

  it('are invalidated under a prefix whose empty braces spread them over slots', async () => {
    const { cache, manager, begin } = await app(CLUSTER[2], 'shop{}');
    await cache.put('stored', 'old', { dependsOn: 'stored' });
    const overlapped = await begin('overlapped');
    await manager.invalidate(['stored', 'overlapped']);
    expect([await cache.has('stored'), await overlapped()]).toEqual([false, false]);
  });

  it('stay invalidated when the shard goes back to a snapshot', async () => {
    const { cache, manager } = await app(CLUSTER[3]);
    await cache.put('stored', 'old', { dependsOn: 'stored' });
    await node.command('SAVE');
    await manager.invalidate('stored');
    await node.restart();
    await announceProxy();
    await until(async () => /cluster_state:ok/.test(await node.command('CLUSTER', 'INFO')));
    await eventually(async () => {
      await cache.put('other', 'new');
      expect(await cache.get('other')).toBe('new');
    });
    expect(await cache.has('stored')).toBe(false);
  });
});
