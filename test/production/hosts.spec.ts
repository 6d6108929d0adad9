import { readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { KeyvCacheableMemory } from 'cacheable';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { cacheManagerStore, redisStore } from 'nestjs-caching';
import { storeContract } from 'nestjs-caching/testing';
import { factory, kindNamed, SENTINEL, SINGLE, VALKEY } from '../redis/clients.js';
import { PATIENT } from '../redis/clients.support.js';
import { boot } from '../support/app.js';
import { until } from '../support/servers/process.js';
import {
  describeRedis,
  type RedisServer,
  startRedis,
  startRedisNode,
  startReplica,
  startSentinel,
} from '../support/servers/redis.js';
import { appOn, KEYS, own } from './support.js';

const [NODE_REDIS, IOREDIS] = ['node-redis 6', 'ioredis 6'].map(kindNamed);

async function exercise({ cache }: Awaited<ReturnType<typeof appOn>>) {
  await Promise.all(
    KEYS.map((key, index) => cache.getOrLoad(key, () => key, { tags: `t${index % 2}` })),
  );
  await cache.put('key2', 'new', { tags: 't2' });
  await Promise.all([cache.evictTags('t1'), cache.evict('key4')]);
  expect(await Promise.all(KEYS.slice(0, 5).map((key) => cache.get(key)))).toEqual([
    'key0',
    undefined,
    'new',
    undefined,
    undefined,
  ]);
  await cache.clear();
  expect(await cache.has('key0')).toBe(false);
  expect([cache.stats().errors, cache.health().status]).toEqual([0, 'up']);
}

/** Answers the commands that `refuses` picks with an error. */
function refusing(port: number, refuses: (name: string, args: unknown[]) => string | false) {
  return {
    name: 'refusing',
    make: () => {
      const client = factory(IOREDIS, port)();
      const send = client.sendCommand.bind(client);
      client.sendCommand = (command: any) => {
        const refusal = refuses(command.name, command.args);
        return refusal ? Promise.reject(new Error(refusal)) : send(command);
      };
      return client;
    },
  };
}

describeRedis('hash slots behind one address', () => {
  let node: RedisServer;
  beforeAll(async () => {
    node = await own(startRedisNode());
    await node.command('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
    await until(async () => /cluster_state:ok/.test(await node.command('CLUSTER', 'INFO')));
  });

  it.each(SINGLE)('work with $name', async (kind) =>
    exercise(await appOn(kind, node.port, { near: kind === IOREDIS })),
  );

  it('work where only scripts are refused, also if that begins later', async () => {
    const server = await own(startRedis());
    let isSharded = false;
    const app = await appOn(
      refusing(
        server.port,
        (name, args) =>
          isSharded && /^eval/.test(name) && args[1] !== '1' && 'ERR CROSSSLOT Keys in request',
      ),
      0,
    );
    await app.cache.put(1, 'old');
    isSharded = true;
    await app.cache.put(1, 'new');
    expect(await app.cache.get(1)).toBe('new');
    await until(() => app.cache.health().status === 'up');
    await exercise(app);
  });

  it('do not block a cache with a replay that is always refused', async () => {
    const server = await own(startRedis());
    let isRefused = false;
    const { cache, working } = await appOn(
      refusing(
        server.port,
        (name, args) =>
          isRefused && /^eval/.test(name) && args.includes('caching:rows:bad') && 'ERR no',
      ),
      0,
    );
    await cache.put('bad', 'old');
    isRefused = true;
    await expect(cache.evict('bad')).rejects.toThrow(/ERR no/);
    await working();
    expect(await cache.has('bad')).toBe(false);
  });
});

describeRedis('health', () => {
  const FAULTS: Record<string, [start: unknown[], end: unknown[], RegExp, string]> = {
    'an ACL without scripts': [
      ['ACL', 'SETUSER', 'default', '-@scripting'],
      ['ACL', 'SETUSER', 'default', '+@all'],
      /NOPERM/,
      'degraded',
    ],
    'an ACL without the keys': [
      ['ACL', 'SETUSER', 'default', 'resetkeys'],
      ['ACL', 'SETUSER', 'default', 'allkeys'],
      /NOPERM/,
      'down',
    ],
    'too few replicas': [
      ['CONFIG', 'SET', 'min-replicas-to-write', 1],
      ['CONFIG', 'SET', 'min-replicas-to-write', 0],
      /NOREPLICAS/,
      'degraded',
    ],
    'no memory': [
      ['CONFIG', 'SET', 'maxmemory', 1],
      ['CONFIG', 'SET', 'maxmemory', 0],
      /OOM/,
      'degraded',
    ],
  };

  it.each(Object.entries(FAULTS))(
    'shows %s, from the boot on, and says why once',
    async (_, [start, end, reason, status]) => {
      const server = await own(startRedis());
      await server.command(...(start as string[]));
      const { cache, warnings } = await appOn(NODE_REDIS, server.port);
      await sleep(200);
      expect(cache.health().status).toBe(status);
      expect(warnings()).toEqual([expect.stringMatching(reason)]);
      await server.command(...(end as string[]));
      await until(() => cache.health().status === 'up');
    },
  );

  it('shows a snapshot that cannot be saved', async () => {
    const server = await own(startRedis(['--save', '3600 1']));
    const { cache, warnings } = await appOn(NODE_REDIS, server.port);
    await cache.put(1, 'value');
    rmSync((await server.command('CONFIG', 'GET', 'dir'))[1], { recursive: true });
    await server.command('BGSAVE');
    await until(() =>
      cache.evict(2).then(
        () => false,
        () => true,
      ),
    );
    expect(cache.health().status).toBe('degraded');
    await until(() => /MISCONF/.test(warnings().join()));
  });

  it('shows a cluster that is down', async () => {
    const node = await own(startRedisNode());
    const { cache, warnings } = await appOn(IOREDIS, node.port);
    expect([cache.health().status, warnings().join()]).toEqual([
      'down',
      expect.stringMatching(/CLUSTERDOWN/),
    ]);
  });

  it('shows a server that is loading', async () => {
    const server = await own(
      startRedis(['--key-load-delay', '1000', '--loading-process-events-interval-bytes', '1024']),
    );
    await server.command(
      'EVAL',
      "for i = 1, 2000 do redis.call('SET', i, string.rep(i, 4)) end",
      0,
    );
    await server.command('SAVE');
    const restarting = server.restart();
    await until(() =>
      server.command('GET', 1).then(
        () => false,
        (error) => /LOADING/.test(String(error)),
      ),
    );
    const { cache, warnings } = await appOn(NODE_REDIS, server.port);
    expect([cache.health().status, warnings().join()]).toEqual([
      'down',
      expect.stringMatching(/LOADING/),
    ]);
    await restarting;
    await until(() => cache.health().status === 'up');
  });

  it.each([NODE_REDIS, IOREDIS])("is up under the docs' ACL, with $name", async (kind) => {
    const server = await own(startRedis());
    const [line] = /^ACL SETUSER .*/m.exec(readFileSync('docs/stores.md', 'utf8'))!;
    await server.command(...line.split(' '));
    const app = await appOn(kind, server.port, {
      prefix: 'shop',
      near: true,
      client: { username: 'shop', password: 'secret' },
    });
    await exercise(app);
    await until(async () => (await server.command('KEYS', 'shop:rows:*')).length === 0);
    const denied = (await server.command<string[][]>('ACL', 'LOG')).map(
      (entry) => entry[entry.indexOf('object') + 1],
    );
    expect([denied.filter((name) => !name.startsWith('client')), app.warnings()]).toEqual([[], []]);
  });
});

describeRedis('a process', () => {
  it.each([NODE_REDIS, IOREDIS])(
    'does not take a stall of its own for an outage, with $name',
    async (kind) => {
      const server = await own(startRedis());
      const { cache, warnings } = await appOn(kind, server.port, { timeout: 500 });
      await cache.put(1, 'value');
      const calls = Promise.all([cache.get(1), cache.evict(2)]);
      for (let tick = 0; tick < 4; tick++)
        await new Promise((resolve) => process.nextTick(resolve));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
      expect([await calls, warnings()]).toEqual([['value', undefined], []]);
    },
  );

  it('stops asking for a near cache that nobody reads, and is current when it is read again', async () => {
    const server = await own(startRedis());
    const [idle, writer] = [
      await appOn(IOREDIS, server.port, { near: true, ttl: '1h' }),
      await appOn(IOREDIS, server.port, { ttl: '1h' }),
    ];
    await idle.cache.put(1, 'old');
    await until(async () => {
      await server.command('CONFIG', 'RESETSTAT');
      await sleep(800);
      return !/eval|get/.test(await server.command('INFO', 'commandstats'));
    });
    await server.command('ACL', 'SETUSER', 'default', '-publish');
    await writer.cache.put(1, 'new');
    expect(await idle.cache.get(1)).toBe('new');
  });
});

describeRedis('further clients', () => {
  const ports = new Map();
  beforeAll(async () => {
    const master = await own(startRedis());
    await own(startReplica(master));
    ports.set(VALKEY, master.port).set(SENTINEL[1], (await own(startSentinel(master))).port);
  });
  describe.each([VALKEY, SENTINEL[1]])('$name', (kind) => {
    storeContract(() => redisStore(factory(kind, ports.get(kind)), PATIENT));
  });
});

it("keeps entries past the default ttl of cache-manager's backend", async () => {
  const keyv = new Keyv({ store: new KeyvCacheableMemory({ ttl: 50 }) });
  const { manager } = await boot({
    caching: { defaults: { store: cacheManagerStore(createCache({ stores: [keyv] })) } },
  });
  const cache = manager.getCache('rows');
  await Promise.all([cache.put(1, 'hour', { ttl: '1h' }), cache.put(2, 'ever', { tags: 'a' })]);
  await sleep(150);
  expect([await cache.get(1), await cache.get(2)]).toEqual(['hour', 'ever']);
});
