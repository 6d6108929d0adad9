import { Injectable, NotFoundException } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  Cacheable,
  CacheableEach,
  type CacheOptions,
  CacheTransactions,
  CachingModule,
} from 'nestjs-caching';
import { assertFreshCaches, useMemoryCaches, useVerifiedCaches } from 'nestjs-caching/testing';
import { defer, lastValueFrom, Observable } from 'rxjs';
import { Source } from '../dependencies/support.js';
import { range } from '../protocol/stores.js';
import { boot, closeAfterTest, gate } from '../support/app.js';
import { eventually, onEachStore } from '../support/each-store.js';

@Injectable()
class Users {
  constructor(readonly source: Source) {}

  @Cacheable('users')
  async find(id: number) {
    return this.source.read('find', id);
  }

  @Cacheable('users', { key: '#id' })
  stream(id: number): Observable<unknown> {
    return defer(() => this.source.read('stream', id));
  }

  @CacheableEach('users')
  async each(ids: number[]) {
    return new Map(
      await Promise.all(ids.map(async (id) => [id, await this.source.read('each', id)] as const)),
    );
  }

  @Cacheable('users', { key: '#filter.id' })
  async by(filter: { id: number }) {
    return this.source.read('by', filter.id);
  }
}

async function start(options: CacheOptions) {
  const app = await boot({
    caching: { defaults: { verify: 1, ttl: '1h', ...options } },
    providers: [Users, Source],
  });
  const findings: any[] = [];
  app.manager.on('stale', (finding) => findings.push(finding));
  const settled = () => assertFreshCaches(app.app).catch(() => undefined);
  return {
    ...app,
    findings,
    settled,
    users: app.get(Users),
    source: app.get(Source),
    cache: app.manager.getCache('users'),
  };
}

onEachStore((store) => {
  it('finds, evicts and reports a stale entry of each kind of method', async () => {
    const { users, source, cache, findings, settled, logs } = await start(store.options());
    const readAll = async () => [
      await users.find(1),
      await lastValueFrom(users.stream(2)),
      (await users.each([3])).get(3),
      await cache.getOrLoad(4, () => source.read('getOrLoad', 4)),
      await users.find(5),
    ];
    const set = (email: string) =>
      range(6).map((id) => source.values.set(id, { profile: { email } }));
    set('secret');
    await readAll();
    set('changed');
    expect(await readAll()).toEqual(Array(5).fill({ profile: { email: 'secret' } }));
    expect(cache.stats().loads).toBe(5);
    await eventually(() => expect(findings).toHaveLength(5));

    const methods = [
      'Users.find',
      'Users.stream',
      'Users.each',
      'getOrLoad of "users"',
      'Users.find',
    ];
    expect(findings.toSorted((a, b) => a.key - b.key)).toEqual(
      methods.map((method, index) => ({
        cache: 'users',
        key: index + 1,
        method,
        path: 'profile.email',
        age: expect.any(Number),
      })),
    );
    expect(findings[0].age).toBeGreaterThan(900);
    expect(cache.stats()).toMatchObject({ checks: 5, findings: 5, loads: 5 });
    const said = logs.filter(({ message }) => message.includes('stale entry'));
    expect([said.length, JSON.stringify(said).match(/secret|changed/)]).toEqual([4, null]);
    await settled();
    expect(await readAll()).toEqual(Array(5).fill({ profile: { email: 'changed' } }));
  });

  it('finds nothing where a write follows within a second', async () => {
    const { users, source, cache, findings, settled } = await start(store.options());
    await Promise.all([users.find(1), users.find(2)]);
    source.values.set(1, 'new').set(2, 'new');
    await Promise.all([users.find(1), users.find(2)]);
    await eventually(() => expect(cache.stats().checks).toBe(2));
    await Promise.all([cache.evict(1), cache.put(2, 'old')]);
    await settled();
    expect(findings).toEqual([]);
  });
});

it('compares by content, and names the first path that differs', async () => {
  const { users, source, findings, settled } = await start({
    verify: { rate: 1, ignore: ['at', 'items.*.score', 'tags.seen'] },
  });
  const cyclic = (n: number) => {
    const node: any = { n };
    return Object.assign(node, { self: node });
  };
  const cases: [unknown, unknown, string?][] = [
    [
      { a: 1, b: new Date(5), c: NaN },
      { c: NaN, b: new Date(5), a: 1, d: undefined },
    ],
    [[{ at: 1 }], [{ at: 2 }]],
    [
      { items: [{ score: 1 }], tags: [{ seen: 1 }] },
      { items: [{ score: 2 }], tags: [{ seen: 2 }] },
    ],
    [cyclic(1), cyclic(1)],
    [1, new Error('the source is down')],
    [cyclic(1), cyclic(2), 'n'],
    [{ inner: { at: 1 } }, { inner: { at: 2 } }, 'inner.at'],
    [{ b: new Date(5) }, { b: new Date(6) }, 'b'],
    [[1], [1, 2], 'length'],
    [{ name: 'x' }, { name: 'x', email: 'y' }, 'email'],
    [new Map([['secret', 1]]), new Map([['secret', 2]]), '0.1'],
    [{ u: new URL('http://a') }, { u: new URL('http://b') }, 'u.toJSON'],
    [Buffer.of(1), Buffer.of(2), ''],
    [null, {}, ''],
    [1, new NotFoundException(), ''],
  ];
  for (const [id, [before, after]] of cases.entries()) {
    source.values.set(id, before);
    await users.find(id);
    source.values.set(id, after);
    await users.find(id);
  }
  await settled();
  expect(cases.map((_, id) => findings.find(({ key }) => key === id)?.path)).toEqual(
    cases.map(([, , path]) => path),
  );
});

it('checks an entry that has replaced the one under check', async () => {
  const { users, source, cache, findings, settled } = await start({});
  await users.find(1);
  source.values.set(1, 'second');
  await users.find(1);
  await eventually(() => expect(cache.stats().checks).toBe(1));
  await cache.put(1, 'wrong');
  await users.find(1);
  await settled();
  expect(findings).toHaveLength(1);
});

it('checks about its share of hits', async () => {
  const { users, cache, settled } = await start({ verify: '0.1' });
  for (let call = 0; call < 3_000; call++) await users.find(1).then(settled);
  expect(Math.abs(cache.stats().checks - 300)).toBeLessThan(100);
});

it('runs few checks at once, and delays no caller', async () => {
  const { cache } = await start({});
  const door = gate();
  let running = 0;
  await Promise.all(range(500).map((id) => cache.put(id, id)));
  for (const id of range(500))
    expect(await cache.getOrLoad(id, () => (running++, door.then(() => id)))).toBe(id);
  await eventually(() => expect(running).toBe(16));
  door.open();
});

it('skips transactions, and arguments that the caller has reused', async () => {
  const { users, source, get, cache, settled } = await start({});
  const filter = { id: 1 };
  await users.by(filter);
  await get(CacheTransactions).run(() => users.by(filter));
  await users.by(filter);
  filter.id = 2;
  await settled();
  expect([source.runs, cache.stats().checks]).toEqual([['by'], 0]);
});

it.each([2, { ignore: [] }, { rate: 1, ignore: 'a' }, { rate: 1, ingore: [] }, true])(
  'refuses verify: %j',
  async (verify: any) => {
    await expect(start({ verify })).rejects.toThrow('CachingModule.defaults.verify');
  },
);

describe('in tests', () => {
  const builder = () =>
    Test.createTestingModule({
      imports: [CachingModule.forRoot({ defaults: { verify: { rate: 0, ignore: ['at'] } } })],
      providers: [Users, Source],
    }).setLogger({ log() {}, warn() {}, error() {} });

  it('fails once for each finding', async () => {
    const app = closeAfterTest(
      await (await useMemoryCaches(useVerifiedCaches(builder())).compile()).init(),
    );
    for (const value of [{ at: 1 }, { at: 2, name: 'x' }]) {
      app.get(Source).values.set(1, value);
      await app.get(Users).find(1);
    }
    await expect(assertFreshCaches(app)).rejects.toThrow(
      /Users\.find gave a stale entry from cache "users": "name"/,
    );
    await assertFreshCaches(app);
    await app.close();
    await expect(assertFreshCaches(app)).rejects.toThrow('before the app closes');
  });

  it('does not pass where nothing is checked', async () => {
    const app = closeAfterTest(await builder().compile());
    await expect(assertFreshCaches(app)).rejects.toThrow('useVerifiedCaches()');
  });
});

it('runs 16 checks at once, with their second runs', async () => {
  const { cache, app } = await start({ loadWait: '1h' });
  const door = gate();
  let [firstRuns, secondRuns] = [0, 0];
  for (const id of range(40)) {
    await cache.put(id, 'old');
    let runs = 0;
    await cache.getOrLoad(id, async () => {
      if (runs++ === 0) firstRuns++;
      else await (secondRuns++, door);
      return 'new';
    });
    await eventually(() => expect(cache.stats().checks).toBe(id + 1));
  }
  await eventually(() => expect(secondRuns).toBeGreaterThanOrEqual(16));
  // By now every check has waited out its second.
  await new Promise((resolve) => setTimeout(resolve, 1_100));
  expect([firstRuns, secondRuns]).toEqual([40, 16]);

  door.open();
  await expect(assertFreshCaches(app)).rejects.toThrow('stale');
  expect(cache.stats().findings).toBe(40);
});
