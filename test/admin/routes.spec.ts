import {
  ClassSerializerInterceptor,
  Injectable,
  ValidationPipe,
  VersioningType,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { argsKey, Cacheable, CacheEvict, CachePut, CacheTransactions } from 'nestjs-caching';
import { map } from 'rxjs';
import { gate, type ServeOptions } from '../support/app.js';
import { PLATFORMS, serveAdmin } from './support.js';

@Injectable()
class Users {
  @Cacheable('users')
  async find(id: number): Promise<string> {
    return `secret ${id}`;
  }

  @CachePut('users', { key: '#id' })
  @CacheEvict('users', { tags: ['lists'] })
  @CacheEvict('tenants', { allEntries: true })
  async save(id: number): Promise<string> {
    return `secret ${id}`;
  }
}

describe.each(PLATFORMS)('the admin routes on %s', (platform) => {
  async function start(setup?: ServeOptions['setup']) {
    const caches = {
      users: { ttl: '1m', transactionAware: true },
      tenants: { partition: () => undefined },
    } as const;
    const caching = { caches, createUnknownCaches: true };
    const admin = await serveAdmin({ platform, caching, providers: [Users], setup });
    const [users, tenants] = ['users', 'tenants'].map((name) => admin.manager.getCache(name));
    return { ...admin, users, a: tenants.inPartition('a'), b: tenants.inPartition('b') };
  }

  it('reports settings, health, figures and methods, and no value', async () => {
    const { send, get, users } = await start();
    await get(Users).find(1);
    await get(Users).find(1);

    const all = await send('GET', 'caches');
    const { figures, ...report } = (await send('GET', 'caches/users')).body;

    expect(figures).toBe('this process only');
    expect(all.body).toEqual({ figures, caches: [report, expect.anything()] });
    expect(report).toMatchObject({
      name: 'users',
      settings: { ttl: 60_000, idle: null, staleIfError: null, partitioned: false },
      health: { store: 'memory', status: 'up' },
      stats: { ...users.stats(), hits: 1, size: 1 },
      methods: [
        { method: 'Users.find', operations: ['cacheable'] },
        { method: 'Users.save', operations: ['put', 'evict'] },
      ],
    });
    expect(all.body.caches[1].methods).toEqual([{ method: 'Users.save', operations: ['evict'] }]);
    expect(all.headers.get('cache-control')).toBe('no-store');
    expect(all.text).not.toContain('secret');
  });

  it('evicts a key, a tag, a cache and all caches', async () => {
    const { remove, users, a } = await start();
    for (const id of [7, 8, 9]) await users.put(id, id, { tags: `t${id}` });
    await a.put(1, 1);
    const left = () => Promise.all([users.has(7), users.has(8), users.has(9), a.has(1)]);

    expect(await remove('caches/users/entries/7')).toBe(204);
    expect(await left()).toEqual([false, true, true, true]);
    expect(await remove('caches/users/tags/t8')).toBe(204);
    expect(await left()).toEqual([false, false, true, true]);
    expect(await remove('caches/users')).toBe(204);
    expect(await left()).toEqual([false, false, false, true]);
    expect(await remove('caches')).toBe(204);
    expect(await a.has(1)).toBe(false);
  });

  it('evicts in the one partition that is named', async () => {
    const { remove, a, b } = await start();
    for (const cache of [a, b]) for (const id of [1, 2]) await cache.put(id, id, { tags: id });

    for (const path of ['entries/1', 'tags/2']) {
      for (const query of ['', '?partition=', '?partition=a&partition=b'])
        expect(await remove(`caches/tenants/${path}${query}`)).toBe(400);
      expect(await remove(`caches/users/${path}?partition=a`)).toBe(400);
      expect(await remove(`caches/tenants/${path}?partition=a`)).toBe(204);
    }

    const left = await Promise.all([a.has(1), a.has(2), b.has(1), b.has(2)]);
    expect(left).toEqual([false, false, true, true]);
  });

  it('evicts a key as an event shows it, but not in another partition', async () => {
    const { remove, manager, users, a } = await start();
    const shown: string[] = [];
    manager.on('put', ({ key }) => shown.push(encodeURIComponent(key)));
    const key = argsKey(1, { page: '2' });
    for (const cache of [users, a]) await cache.put(key, 1);

    await remove(`caches/users/entries/${shown[0]}`);
    await remove(`caches/tenants/entries/${shown[1]}?partition=b`);
    expect([await users.has(key), await a.has(key)]).toEqual([false, true]);
    await remove(`caches/tenants/entries/${shown[1]}?partition=a`);
    expect(await a.has(key)).toBe(false);

    await users.put(argsKey('ada', 2), 1);
    await remove('caches/users/entries/~(%22ada%22%2C2)');
    expect(await users.has(argsKey('ada', 2))).toBe(false);
  });

  it('answers 404 for an unknown cache, and does not create it', async () => {
    const { send, remove, manager } = await start();
    expect((await send('GET', 'caches/nope')).status).toBe(404);
    for (const path of ['', '/entries/1', '/tags/1'])
      expect(await remove(`caches/nope${path}`)).toBe(404);
    expect(manager.cacheNames).toEqual(['users', 'tenants']);
  });

  it('takes any text as a name, key or tag', async () => {
    const { send, remove, manager } = await start();
    const inPath = ['a/b', 'A.find#2', '100%', '%2F', 'a b+c?d;e', 'ユーザー', '-', '~x'];
    for (const text of [...inPath, '.', '..', 'x'.repeat(600)]) {
      const cache = manager.getCache(text);
      const encoded = encodeURIComponent(text);
      const [part, query] = inPath.includes(text)
        ? [encoded, () => '']
        : ['-', (...names: string[]) => `?${names.map((name) => `${name}=${encoded}`).join('&')}`];

      expect((await send('GET', `caches/${part}${query('name')}`)).body.name).toBe(text);
      for (const path of [
        `/entries/${part}${query('name', 'key')}`,
        `/tags/${part}${query('name', 'tag')}`,
        query('name'),
      ]) {
        await cache.put(text, 1, { tags: text });
        const status = await remove(`caches/${part}${path}`);
        expect([path, status, await cache.has(text)]).toEqual([path, 204, false]);
      }
    }
  });

  it('removes nothing when a part is missing or misplaced', async () => {
    const { remove, users } = await start();
    await users.put(1, 1);
    const paths = ['/', '//', '/.', '/users/', '/users/entries/', '/users/entries/..', '/%E0%A4'];
    const queries = ['?name=x', '/?a', '/-?name=', '/users?key=2', '/users?partition=a'];
    for (const path of [...paths, ...queries, '/users?name=x', '/users/tags/', '//entries/1']) {
      const status = String(await remove(`caches${path}`));
      expect([path, status]).toEqual([path, expect.stringMatching(/400|404/)]);
    }
    expect(await users.has(1)).toBe(true);
  });

  it('does not wait for a transaction around the request', async () => {
    const commit = gate();
    let transaction: Promise<unknown> | undefined;
    const { remove, users } = await start((app) =>
      app.use((_request: unknown, _response: unknown, next: () => void) => {
        transaction = app.get(CacheTransactions).run(() => (next(), commit));
      }),
    );
    await users.put(1, 1);

    await remove('caches/users/entries/1');

    expect(transaction).toBeDefined();
    expect(await users.has(1)).toBe(false);
    commit.open();
    await transaction;
  });

  it('answers the same under global interceptors, pipes and versioning', async () => {
    const { send, remove, logs } = await start((app) =>
      app
        .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' })
        .useGlobalPipes(new ValidationPipe({ transform: true, forbidNonWhitelisted: true }))
        .useGlobalInterceptors(new ClassSerializerInterceptor(app.get(Reflector)), {
          intercept: (_context, next) => next.handle().pipe(map((data) => ({ data }))),
        }),
    );
    const page = await send('GET', 'caches-dashboard');

    expect(page.headers.get('content-type')).toMatch(/^text\/html/);
    expect(page.text).toMatch(/^\s*<!doctype html>/i);
    expect((await send('GET', 'caches')).body.caches).toHaveLength(2);
    expect(await remove('caches')).toBe(204);
    expect(logs.filter(({ level }) => level === 'warn' || level === 'error')).toEqual([]);
  });
});
