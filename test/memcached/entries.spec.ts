import { execFile } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { jest } from '@jest/globals';
import { CacheTransactions } from 'nestjs-caching';
import { memcachedStore } from 'nestjs-caching/memcached';
import { boot, manualClock } from '../support/app.js';
import {
  describeMemcached,
  type MemcachedPool,
  startMemcached,
  startMemcachedPool,
} from '../support/servers/memcached.js';
import { bootOn, KEYS } from './support.js';

const DAY = 86_400_000;

describeMemcached('memcached', () => {
  let pool: MemcachedPool;
  beforeAll(async () => void (pool = await startMemcachedPool(3)));
  afterAll(() => pool.stop());
  afterEach(() => void jest.restoreAllMocks());

  it('takes any key', async () => {
    const { cache, errors } = await bootOn(pool.addresses);
    const keys = [
      'a b',
      'a\r\nflush_all\r\n',
      '\0',
      '',
      '__proto__',
      '键'.repeat(100),
      'k'.repeat(300),
      'k'.repeat(301),
    ];
    for (const [index, key] of keys.entries()) await cache.put(key, index, { tags: [`t${key}`] });
    expect(await Promise.all(keys.map((key) => cache.get(key)))).toEqual([...keys.keys()]);
    expect(errors).toEqual([]);
  });

  it('expires an entry of 300 ms on time', async () => {
    const { cache } = await bootOn(pool.addresses);
    await cache.put('key', 1, { ttl: 300 });
    expect(await cache.get('key')).toBe(1);
    await sleep(320);
    expect(await cache.get('key')).toBeUndefined();
  });

  it.each([300, 30 * DAY, 30 * DAY + 1_000, 180 * DAY, 36_500 * DAY])(
    'keeps an entry for %d ms',
    async (ttl) => {
      const clock = manualClock();
      const { cache } = await bootOn(pool.addresses, { clock });
      await cache.put('key', 1, { ttl, tags: ['tag'] });
      clock.advance(ttl - 1);
      expect(await cache.get('key')).toBe(1);
      clock.advance(1);
      expect(await cache.get('key')).toBeUndefined();
    },
  );

  it("counts a long ttl from the server's clock", async () => {
    const [server] = pool.servers;
    const realNow = Date.now;
    jest.spyOn(Date, 'now').mockImplementation(() => realNow() - 365 * DAY);
    const { cache } = await bootOn([server.address]);
    await cache.put('key', 1, { ttl: 180 * DAY });
    const left = Number(
      / t(\d+)/.exec(await server.command(`mg caching:${cache.name}:key t`))?.[1],
    );
    expect(Math.abs(left - (180 * DAY) / 1000)).toBeLessThan(10);
  });

  it('clears without a flush', async () => {
    const { cache, manager } = await bootOn(pool.addresses);
    const other = manager.getCache(randomUUID());
    await Promise.all(KEYS.flatMap((key) => [cache.put(key, 1), other.put(key, 2)]));
    await cache.clear();
    for (const key of KEYS)
      expect([await cache.get(key), await other.get(key)]).toEqual([undefined, 2]);
    expect(await pool.stat('cmd_flush')).toBe(0);
  });

  it('keeps most entries when a server is added', async () => {
    const name = randomUUID();
    const keys = Array.from({ length: 400 }, (_, index) => index);
    const before = (await bootOn(pool.addresses.slice(1))).manager.getCache(name);
    await Promise.all(keys.map((key) => before.put(key, true)));
    const after = (await bootOn(pool.addresses)).manager.getCache(name);
    const kept = (await Promise.all(keys.map((key) => after.get(key)))).filter(Boolean);
    expect(Math.abs(kept.length / keys.length - 2 / 3)).toBeLessThan(0.15);
  });

  it('reports a value over the item limit, and drops the older one', async () => {
    const { cache, errors } = await bootOn(pool.addresses);
    const huge = randomBytes(2 ** 20);
    await cache.put('key', 'old');
    await expect(cache.put('key', huge)).rejects.toMatchObject({ code: 'UNSTORABLE_VALUE' });
    expect(await cache.get('key')).toBeUndefined();
    expect(await cache.getOrLoad('key', async () => huge)).toHaveLength(huge.length);
    expect(String(errors.at(-1))).toMatch(/item limit/);
    await cache.put('key', huge.subarray(1_000));
    expect(await cache.has('key')).toBe(true);
  });

  it('drops an entry that its tags take over the limit, and no other', async () => {
    const { cache, logs } = await bootOn(pool.addresses.slice(0, 1));
    await cache.put('key', 'old');
    const tags = KEYS.map((key) => key.repeat(20));
    await Promise.all([
      cache.put('key', randomBytes(2 ** 20 - 1_000), { tags }),
      ...KEYS.map((key) => cache.put(key, 1, { tags })),
    ]);
    expect(await cache.get('key')).toBeUndefined();
    for (const key of KEYS) expect(await cache.get(key)).toBe(1);
    expect(logs.map(({ message }) => message).join()).toMatch(/item limit/);
  });

  it("overwrites a foreign value whose flags say 'compressed'", async () => {
    const [server] = pool.servers;
    const { cache } = await bootOn([server.address]);
    await server.command(`set caching:${cache.name}:key 3 0 1\r\n{`);
    expect(await cache.getOrLoad('key', async () => 1)).toBe(1);
    expect(await cache.get('key')).toBe(1);
  });

  it('refuses near, with the reason', async () => {
    const caches = { users: { store: memcachedStore(pool.addresses), near: true } };
    await expect(boot({ caching: { caches } })).rejects.toMatchObject({
      code: 'INVALID_OPTION',
      message: expect.stringMatching(/users.*near.*pub\/sub/),
    });
  });

  it('applies a transaction to every server, and only if it commits', async () => {
    const { cache, get } = await bootOn(pool.addresses);
    const putAll = (value: number) => Promise.all(KEYS.map((key) => cache.put(key, value)));
    const transactions = get(CacheTransactions);
    await cache.put('cleared', 0);
    await transactions.run(async () => (await cache.clear(), putAll(1)));
    const failing = transactions.run(async () => {
      await putAll(2);
      throw new Error('rolled back');
    });
    await expect(failing).rejects.toThrow('rolled back');
    for (const key of KEYS) expect(await cache.get(key)).toBe(1);
    expect(await cache.has('cleared')).toBe(false);
  });

  const hasIPv6 = Object.values(networkInterfaces())
    .flat()
    .some((each) => each?.address === '::1');
  (hasIPv6 ? it : it.skip)('connects over IPv6', async () => {
    const server = await startMemcached([], '::1');
    try {
      const { cache } = await bootOn([server.address]);
      await cache.put('key', 1);
      expect(await cache.get('key')).toBe(1);
    } finally {
      await server.stop();
    }
  });

  it.each(['import', 'require'])('lets the process end, through %s', async (loader) => {
    const dead = await startMemcached();
    await dead.stop();
    const fixture = fileURLToPath(new URL('exit.fixture.js', import.meta.url));
    const args = [fixture, loader, [...pool.addresses, dead.address].join()];
    const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 20_000 });
    expect(stdout).toBe('value\n');
  });
});
