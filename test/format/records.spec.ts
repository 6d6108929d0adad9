import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { diskStore } from 'nestjs-caching/disk';
import { memcachedStore } from 'nestjs-caching/memcached';
import { ketama } from '../../lib/stores/memcached/ketama.js';
import { useRedis } from '../codec/redis.js';
import { temporaryFolders } from '../disk/folders.js';
import {
  describeMemcached,
  type MemcachedPool,
  startMemcachedPool,
} from '../support/servers/memcached.js';
import { describeRedis } from '../support/servers/redis.js';
import { fixture, opensFormat1, openThings } from './samples.js';

const RECORDS = Object.entries<string>(JSON.parse(String(fixture('format-1.json')))).map(
  ([key, value]) => [key, Buffer.from(value, 'base64')] as const,
);

describeRedis('what format 1 has left in Redis', () => {
  const redis = useRedis();

  opensFormat1(async () => {
    for (const [key, bytes] of RECORDS) await redis.set(key, bytes);
    return (await openThings(redis.store())).cache;
  });
});

describeMemcached('what format 1 has left in memcached', () => {
  let pool: MemcachedPool;
  beforeAll(async () => void (pool = await startMemcachedPool(3)));
  afterAll(() => pool.stop());
  const open = async () =>
    (await openThings(memcachedStore(pool.addresses, { timeout: '5s' }))).cache;

  opensFormat1(async () => {
    for (const server of pool.servers) {
      for (const [key, bytes] of RECORDS) {
        await server.command(`set ${key} 0 0 ${bytes.length}\r\n${bytes.toString('latin1')}`);
      }
    }
    return open();
  });

  it('is looked for on the same server', async () => {
    const cache = await open();
    const home = (text: string) => pool.servers[ketama(pool.addresses)(`things:${text}`)];
    for (let id = 100; id < 120; id++) {
      await cache.put(id, id);
      await cache.put([String(id)], id);
      expect(await home(`${id}`).command(`get caching:things:${id}`)).toMatch(/^VALUE/);
      expect(await home(`~[${id}]`).command(`get caching:things:~'[${id}]`)).toMatch(/^VALUE/);
    }
  });
});

describe('what format 1 has left on disk', () => {
  const newFolder = temporaryFolders();

  async function open(limits = {}) {
    const path = newFolder();
    mkdirSync(join(path, 'nestjs-caching-1'));
    writeFileSync(join(path, 'nestjs-caching-1/data.mdb'), gunzipSync(fixture('format-1.mdb.gz')));
    return (await openThings(diskStore({ path, persistent: true, timeout: '20s', ...limits })))
      .cache;
  }

  opensFormat1(open);

  it('gives way in the order in which it was written', async () => {
    const cache = await open({ maxEntries: 2 });
    const held = await Promise.all(
      [1, 'encoded', 'tagged', 'expiring'].map((key) => cache.has(key)),
    );
    expect(held).toEqual([false, false, true, true]);
  });
});
