import { redisStore } from 'nestjs-caching';
import { createClientPool } from 'redis';
import { HOST } from '../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { connected, disconnect, factory, kindNamed, SINGLE, YET } from './clients.js';
import {
  bootCache,
  clientContract,
  expectClearUnderPrefix,
  keysOf,
  NO_KEYS,
  PATIENT,
} from './clients.support.js';

describeRedis('one Redis server', () => {
  let server: RedisServer;
  beforeAll(async () => (server = await startRedis(NO_KEYS)));
  afterAll(() => server.stop());

  describe.each([...SINGLE, YET])('through $name', (kind) => clientContract(kind, () => [server]));

  it.each(['node-redis 6', 'ioredis 5', 'ioredis 6'])(
    'clears only its own keys under the keyPrefix of %s',
    async (name) => {
      const keyPrefix = `é[${name}]*:`;
      const client = await connected(kindNamed(name), server.port, { keyPrefix });
      await expectClearUnderPrefix(client, [server], keyPrefix).finally(() => disconnect(client));
    },
  );

  it.each([
    ['node-redis 4', { legacyMode: true }],
    ['node-redis 5', { RESP: 3, clientSideCache: { ttl: 0 } }],
    ['node-redis 6', { RESP: 2, commandOptions: { typeMapping: { 58: String } } }],
    ['node-redis 6', { clientSideCache: { ttl: 0 }, disableOfflineQueue: true }],
    ['ioredis 5', { enableAutoPipelining: true, stringNumbers: true }],
    ['ioredis 6', { enableAutoPipelining: true, enableOfflineQueue: false, lazyConnect: false }],
  ])('works through %s with %j', async (name, options) => {
    const store = redisStore(factory(kindNamed(name), server.port, options), PATIENT);
    const { cache, logs } = await bootCache({ store, near: true }, 'options');
    await cache.evict(1);
    expect(await cache.putIfAbsent(1, 'first')).toBe(true);
    expect(await cache.putIfAbsent(1, 'second')).toBe(false);
    expect(await keysOf([server], 'caching:options:*')).toEqual([['caching:options:1']]);
    expect(logs.filter(({ level }) => level !== 'log')).toEqual([]);
  });

  it('refuses at once what is not a client, and shows no password', () => {
    const { port } = server;
    const wrong = [
      undefined,
      { host: HOST, port },
      Promise.resolve(),
      `redis://user:secret@${HOST}:${port}`,
      createClientPool({ url: server.url }),
    ];
    for (const client of wrong) {
      expect(() => redisStore(client as any)).toThrow(
        expect.objectContaining({
          code: 'INVALID_OPTION',
          message: expect.not.stringContaining('secret'),
        }),
      );
    }
    expect(() => redisStore(factory(YET, port), { prefx: 'a' } as any)).toThrow(/"prefix"/);
  });
});
