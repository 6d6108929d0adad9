import { randomUUID } from 'node:crypto';
import { type CacheOptions, redisStore } from 'nestjs-caching';
import { storeContract } from 'nestjs-caching/testing';
import { boot } from '../support/app.js';
import { until } from '../support/servers/process.js';
import type { RedisServer } from '../support/servers/redis.js';
import { type ClientKind, connected, disconnect } from './clients.js';

/** Generous, so that a busy machine does not pass for an outage. */
export const PATIENT = { timeout: '5s' } as const;

/** An app with one cache, whose clock stands still so that `near` trusts its memory throughout. */
export async function bootCache(defaults: CacheOptions, name = 'users') {
  const now = Date.now();
  const booted = await boot({ caching: { defaults, clock: { now: () => now } } });
  return { ...booted, cache: booted.manager.getCache(name) };
}

export async function keysOf(nodes: RedisServer[], pattern = '*'): Promise<string[][]> {
  const scan = (node: RedisServer) => node.command('SCAN', 0, 'MATCH', pattern, 'COUNT', 1e6);
  const utf8 = (key: string) => Buffer.from(key, 'latin1').toString();
  return (await Promise.all(nodes.map(scan))).map(([, keys]) => keys.map(utf8).sort());
}

/** Not counting the one that asks. */
export async function connectionsTo(server: RedisServer): Promise<number> {
  return (await server.command<string>('CLIENT', 'LIST')).trim().split('\n').length - 1;
}

/** What must hold on every kind of client. */
export function clientContract(kind: ClientKind, nodes: () => RedisServer[]): void {
  let client: any;
  let store: ReturnType<typeof redisStore>;
  beforeAll(async () => {
    client = await connected(kind, nodes()[0].port);
    store = redisStore(client, PATIENT);
  });
  afterAll(() => disconnect(client));

  storeContract(() => store);

  describe('behind near', () => {
    storeContract(() => store, { cache: { near: true }, acrossApps: false });

    it("drops another app's copy by a message", async () => {
      const name = randomUUID();
      const { cache: writer } = await bootCache({ store, near: true }, name);
      const { cache: reader } = await bootCache({ store, near: true }, name);
      const behindItsBack = (key: string) =>
        Promise.allSettled(nodes().map((node) => node.command('DEL', `caching:${name}:${key}`)));
      // Only memory can answer for a key that the server has lost.
      const remember = (key: string) =>
        until(async () => {
          await reader.put(key, 'old');
          await reader.get(key);
          await behindItsBack(key);
          return (await reader.get(key)) === 'old';
        });
      await remember('changed');
      await remember('kept');

      await writer.put('changed', 'new');
      await until(async () => (await reader.get('changed')) === 'new');
      // A missed message would have cost it all of its memory.
      expect(await reader.get('kept')).toBe('old');
    });
  });

  it('goes on after SCRIPT FLUSH', async () => {
    const { cache, logs } = await bootCache({ store }, randomUUID());
    await cache.put(1, 'before');
    for (const node of nodes()) await node.command('SCRIPT', 'FLUSH');
    await cache.put(1, 'after');
    expect(await cache.get(1)).toBe('after');
    expect(logs.filter(({ level }) => level !== 'log')).toEqual([]);
  });

  it('takes a key of another type, or an empty one, for a miss', async () => {
    const name = randomUUID();
    const { cache } = await bootCache({ store }, name);
    const commands = [
      ['RPUSH', `caching:${name}:1`, 'x'],
      ['SET', `caching:${name}:2`, ''],
      ['SET', `caching:${name}#journal`, 'x'],
    ];
    await Promise.allSettled(nodes().flatMap((node) => commands.map((c) => node.command(...c))));
    for (const key of [1, 2]) {
      await cache.getOrLoad(key, () => 'loaded');
      expect(await cache.get(key)).toBe('loaded');
    }
  });
}

/** Server arguments under which a careless clear would fail. */
export const NO_KEYS = ['KEYS', 'FLUSHDB', 'FLUSHALL'].flatMap((name) => [
  '--rename-command',
  name,
  '',
]);

export async function expectClearUnderPrefix(client: any, nodes: RedisServer[], own: string) {
  const store = redisStore(client, { ...PATIENT, prefix: 'p?' });
  const { cache, manager } = await bootCache({ store });
  const foreign = [`${own}px:users:1`, 'p?:users:1'];
  await Promise.allSettled(nodes.flatMap((n) => foreign.map((key) => n.command('SET', key, 'x'))));
  await manager.getCache('users2').put(1, 'other');
  await Promise.all(Array.from({ length: 30 }, (_, id) => cache.put(id, id)));
  expect(await cache.get(7)).toBe(7);
  const entries = async () =>
    (await keysOf(nodes)).flat().filter((key) => key.startsWith(`${own}p?:users:`));
  expect(await entries()).toHaveLength(30);

  await cache.clear();
  expect(await cache.get(7)).toBeUndefined();
  await until(async () => (await entries()).length === 0);
  expect(await manager.getCache('users2').get(1)).toBe('other');
  expect((await keysOf(nodes)).flat()).toEqual(expect.arrayContaining(foreign));
}
