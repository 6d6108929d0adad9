import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cache, CacheOptions } from 'nestjs-caching';
import { diskStore, type DiskStoreOptions } from 'nestjs-caching/disk';
import { Harness } from '../../lib/integrations/testing/contract/harness.js';
import { temporaryFolders } from './folders.js';

const newFolder = temporaryFolders();
const harnesses: Harness[] = [];
let path: string;
beforeEach(() => void (path = newFolder()));
afterEach(() => Promise.all(harnesses.splice(0).map((harness) => harness.close())));

const own = (name = '') => join(path, 'nestjs-caching-1', name);
const range = (length: number) => Array.from({ length }, (_, index) => index);

async function start(options: Partial<DiskStoreOptions> = {}, caching: CacheOptions = {}) {
  const store = diskStore({ path, timeout: 10_000, ...options });
  harnesses.push(new Harness(() => ({ store, ...caching })));
  return harnesses[0].cache();
}

async function held(cache: Cache, length: number) {
  const found = await Promise.all(range(length).map((key) => cache.has(key)));
  return range(length).filter((key) => found[key]);
}

async function storedKeys() {
  const connection = diskStore({ path }).open({ failed: () => undefined });
  await connection.connect!();
  const keys: string[] = [];
  for await (const page of connection.scan!('')) keys.push(...page);
  await connection.close!();
  return keys;
}

describe('diskStore', () => {
  it.each([
    [{ path: undefined }, /options\.path must be/],
    [{ maxEntries: 0 }, /maxEntries must be/],
    [{ persistent: 'perhaps' }, /persistent must be/],
    [{ maxByte: 1 }, /maxBytes/],
  ])('refuses %j at once', (options, message) => {
    expect(() => diskStore({ path, ...options } as never)).toThrow(message);
  });

  it('keeps the newest entries, and only the tags that they need', async () => {
    const cache = await start({ maxEntries: ' 3 ' });
    for (const key of range(50)) await cache.put(key, key, { tags: ['all', `t${key}`] });
    expect(await held(cache, 50)).toEqual([47, 48, 49]);
    expect((await storedKeys()).length).toBeLessThan(20);
  });

  it('spends no entry on a load that stores nothing', async () => {
    const cache = await start({ maxEntries: 1 });
    await cache.put(0, 'kept');
    await expect(cache.getOrLoad(1, () => Promise.reject(new Error('no')))).rejects.toThrow('no');
    expect(await cache.get(0)).toBe('kept');
  });

  it('holds maxBytes, and reuses its pages', async () => {
    const cache = await start({ maxBytes: 100_000 });
    for (const key of range(400)) await cache.put(key, randomBytes(10_000));
    const { length } = await held(cache, 400);
    expect(length).toBeGreaterThan(5);
    expect(length).toBeLessThan(10);
    expect(fs.statSync(own('data.mdb')).size).toBeLessThan(1_000_000);
  });

  it('drops only the older value for an entry that can never fit', async () => {
    const cache = await start({ maxBytes: 10_000 });
    for (const key of range(2)) await cache.put(key, key);
    await cache.put(1, randomBytes(12_000));
    expect(await held(cache, 2)).toEqual([0]);
  });

  it('deletes what has expired or was cleared', async () => {
    const cache = await start();
    await Promise.all(range(300).map((key) => cache.put(`e${key}`, key, { ttl: 50 })));
    await Promise.all(range(300).map((key) => cache.put(key, key, { ttl: Infinity })));
    while ((await storedKeys()).length > 302) await sleep(100);
    await cache.clear();
    while ((await storedKeys()).length > 2) await sleep(100);
  });

  it('takes the overflow of near', async () => {
    const cache = await start({}, { near: true, maxEntries: 2 });
    for (const key of range(20)) await cache.put(key, key);
    expect(await held(cache, 20)).toEqual(range(20));
  });

  it('keeps its files private, and deletes only those', async () => {
    fs.writeFileSync(join(path, 'data.mdb'), 'theirs');
    await (await start()).put(1, 1);
    const modes = ['', 'data.mdb', 'lock.mdb'].map((name) => fs.statSync(own(name)).mode & 0o777);
    expect(modes).toEqual([0o700, 0o600, 0o600]);
    fs.writeFileSync(own('notes'), 'theirs');
    await harnesses.pop()!.close();
    expect(fs.readdirSync(own())).toEqual(['notes']);
    expect(fs.readFileSync(join(path, 'data.mdb'), 'utf8')).toBe('theirs');
  });

  it('refuses a folder in use with the other persistence', async () => {
    await (await start({ persistent: true })).put(1, 1);
    await expect(storedKeys()).rejects.toThrow('in use by a store that is persistent');
  });

  it.each([
    ['its folder is deleted', () => fs.rmSync(path, { recursive: true })],
    ['its file is cut short', () => fs.truncateSync(own('data.mdb'), 100)],
    ['its file is overwritten', () => fs.writeFileSync(own('data.mdb'), randomBytes(2 ** 20))],
  ])('misses, reports and recovers when %s while it runs', async (_, harm) => {
    const cache = await start();
    await cache.put(1, 'old');
    harm();
    expect(await cache.get(1)).toBeUndefined();
    expect(harnesses[0].errors).not.toEqual([]);
    while ((await cache.get(1)) !== 'new') await cache.put(1, 'new').then(() => sleep(20));
  });
});
