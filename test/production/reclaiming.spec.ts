import { redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { compile } from '../support/app.js';
import { kindNamed } from '../redis/clients.js';
import { range } from '../protocol/stores.js';
import { until } from '../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { appOn, own } from './support.js';

const IDS = range(5_000);

describeRedis('entries with no ttl', () => {
  let server: RedisServer;
  beforeEach(async () => void (server = await own(startRedis())));
  const start = () => appOn(kindNamed('ioredis 6'), server.port, { timeout: '10s' });
  const untilOnly = (...keys: string[]) =>
    until(async () => {
      const left = (await server.command<string[]>('KEYS', '*')).filter(
        (key) => !/#(clear|journal|sweeper)$/.test(key),
      );
      return (
        left.length === keys.length && keys.every((key) => left.includes(`caching:rows${key}`))
      );
    }, 30_000);

  it('are deleted after a tag eviction, by one of the processes', async () => {
    const apps = [await start(), await start(), await start()];
    const [{ cache }] = apps;
    await Promise.all(IDS.map((id) => cache.put(id, id, { tags: 'all' })));
    await cache.put('kept', 'value', { tags: 'other' });
    await Promise.all(apps.map((app) => app.cache.evictTags('all')));
    await untilOnly(':kept', '#tag:other');
    expect(await cache.get('kept')).toBe('value');
    // One pass has about 11 pages.
    expect(
      Number(/scan:calls=(\d+)/.exec(await server.command('INFO', 'commandstats'))![1]),
    ).toBeLessThan(25);
  });

  it('leave no markers behind when they are evicted by key', async () => {
    const { cache } = await start();
    // On its own, since some puts of a burst that outruns the journal are dropped.
    await cache.put(0, 0, { tags: 'row 0' });
    await Promise.all(IDS.slice(1).map((id) => cache.put(id, id, { tags: `row ${id}` })));
    await Promise.all(IDS.slice(1).map((id) => cache.evict(id)));
    await untilOnly(':0', '#tag:row%200');
    expect(await cache.get(0)).toBe(0);
  });

  it('are not looked for by an app whose boot has failed, whose client would keep the process alive', async () => {
    let clients = 0;
    const store = redisStore(() => (clients++, createClient({ url: server.url })));
    await compile({ caching: { caches: { rows: { store } } } });
    // An app that has booted finds the wish for a sweep at its first look, which is later.
    await server.command('SET', 'caching:rows#sweep', 'wish');
    await start();
    await untilOnly();
    expect(clients).toBe(0);
  });

  it('are deleted by a later process, if the one that cleared them has ended', async () => {
    const { app, cache } = await start();
    await Promise.all(IDS.slice(0, 100).map((id) => cache.put(id, id)));
    await cache.clear();
    await app.close();
    expect(await server.command('DBSIZE')).toBeGreaterThan(100);
    await start();
    await untilOnly();
  });
});
