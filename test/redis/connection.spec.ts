import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { inspect, promisify } from 'node:util';
import { jest } from '@jest/globals';
import { type Cache, redisStore } from 'nestjs-caching';
import { boot, gate } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { connected, disconnect, factory, kindNamed, SINGLE, YET } from './clients.js';
import { bootCache, connectionsTo, keysOf } from './clients.support.js';

describeRedis('the connection to Redis', () => {
  let server: RedisServer;
  beforeEach(async () => (server = await startRedis()));
  afterEach(() => server.stop());

  const caching = (cache: Cache) =>
    until(async () => {
      await cache.getOrLoad('probe', () => 'loaded');
      return (await keysOf([server], '*:probe'))[0].length > 0;
    });
  const connections = (count: number) => until(async () => (await connectionsTo(server)) === count);

  describe.each([...SINGLE, YET])('through $name', (kind) => {
    it('outlives a restart of the server, and leaves a borrowed client as it was', async () => {
      const source = await connected(kind, server.port);
      const client = kind === YET ? source.client : source;
      try {
        const { app, cache } = await bootCache({ store: redisStore(source), near: true });
        await caching(cache);
        await server.kill();
        expect(await cache.getOrLoad(1, () => 'loaded')).toBe('loaded');
        await server.restart();
        await caching(cache);
        await connections(2);

        await app.close();
        await connections(1);
        expect(await client.ping()).toBe('PONG');
        expect(client.listenerCount('error')).toBe(0);
      } finally {
        await disconnect(source);
      }
    });

    it('boots without the server, connects later, and closes an owned client', async () => {
      await server.kill();
      const quiet = jest.spyOn(console, 'error').mockImplementation(() => undefined);
      const { app, cache } = await bootCache({ store: redisStore(factory(kind, server.port)) });
      expect(await cache.getOrLoad(1, () => 'loaded')).toBe('loaded');
      await server.restart();
      await caching(cache).finally(() => quiet.mockRestore());
      await connections(1);
      await app.close();
      await connections(0);
    });
  });

  describe.each(SINGLE)('through $name', (kind) => {
    it('uses a borrowed client that connects after the boot', async () => {
      const client: any = kind.make(server.port);
      const { cache } = await bootCache({ store: redisStore(client) });
      if (client.isOpen === false) await client.connect();
      await caching(cache).finally(() => disconnect(client));
    });

    it('replaces an owned client that has given up', async () => {
      const socket = { host: '127.0.0.1', port: server.port, reconnectStrategy: false };
      const make = jest.fn(factory(kind, server.port, { socket, retryStrategy: null }));
      const { cache } = await bootCache({ store: redisStore(make) });
      await caching(cache);
      await server.restart();
      await caching(cache);
      expect(make.mock.calls.length).toBeGreaterThan(1);
      await connections(1);
    });

    it('closes a client that is still connecting, or comes after the close', async () => {
      const late = gate<any>();
      for (const make of [factory(kind, server.port), () => late]) {
        const connection = redisStore(make).open({ failed: () => undefined });
        const connecting = connection.connect!();
        for (let turn = 0; turn < 5; turn++) await Promise.resolve();
        await connection.close!();
        await expect(connecting).rejects.toThrow(/closed/);
      }
      late.open(await connected(kind, server.port));
      await connections(0);
    });
  });

  it('calls a factory again when it hangs', async () => {
    const make = jest.fn(factory(SINGLE[2], server.port)).mockReturnValueOnce(gate());
    await caching((await bootCache({ store: redisStore(make) })).cache);
    expect(make).toHaveBeenCalledTimes(2);
  });

  it('serves many caches over one connection, and one more for messages', async () => {
    const store = redisStore(factory(SINGLE[2], server.port));
    const caches = Object.fromEntries(Array.from({ length: 15 }, (_, i) => [`c${i}`, {}]));
    for (const near of [false, true]) {
      const { app, manager } = await boot({ caching: { defaults: { store, near }, caches } });
      for (const name in caches) await manager.getCache(name).put(1, name);
      await connections(near ? 2 : 1);
      await app.close();
    }
  });

  it('adds one listener to a client that many stores borrow, and hears it each time', async () => {
    const client = await connected(kindNamed('node-redis 5'), server.port);
    const failed = jest.fn();
    await redisStore(client).open({ failed }).close!();
    const opened = Array.from({ length: 15 }, () => redisStore(client).open({ failed }));
    expect(client.listenerCount('error')).toBe(1);
    await server.kill();
    await until(() => failed.mock.calls.length >= 15);
    await disconnect(client);
    for (const connection of opened) await connection.close!();
  });

  it('opens none when caching is off', async () => {
    const make = jest.fn(factory(SINGLE[2], server.port));
    const defaults = { store: redisStore(make), near: true };
    const { manager } = await boot({ caching: { enabled: false, defaults } });
    await manager.getCache('users').put(1, 'x');
    expect(make).not.toHaveBeenCalled();
  });

  it('shows no password when it cannot connect', async () => {
    const url = server.url.replace('//', '//app:secret@');
    const factories = [
      () => Promise.reject(new Error(`Cannot reach ${url}`)),
      () => url,
      ...SINGLE.map((kind) => factory(kind, server.port, { username: 'app', password: 'secret' })),
    ];
    for (const make of factories) {
      const errors: unknown[] = [];
      const connection = redisStore(make).open({ failed: (error) => errors.push(error) });
      await connection.connect!().catch((error) => errors.push(error));
      await connection.close!();
      expect(errors).not.toEqual([]);
      expect(inspect(errors, { depth: null })).not.toContain('secret');
    }
  });

  it.each(['closed', 'frozen', 'absent', 'failed-compile'])(
    'lets the process exit: %s',
    async (scenario) => {
      const fixture = fileURLToPath(new URL('connection-exit.fixture.js', import.meta.url));
      if (scenario === 'absent') await server.kill();
      const run = promisify(execFile)(process.execPath, [fixture, scenario, server.url], {
        timeout: 25_000,
      });
      run.child.stdout!.once('data', () => {
        if (scenario === 'frozen') server.freeze();
        run.child.stdin!.end();
      });
      expect((await run).stdout.trim()).toBe(
        scenario === 'failed-compile' ? 'UNKNOWN_CACHE' : 'loaded',
      );
    },
  );
});
