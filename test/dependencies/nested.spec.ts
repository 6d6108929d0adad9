import { Injectable, NotFoundException } from '@nestjs/common';
import {
  Cacheable,
  CacheableEach,
  CacheManager,
  type CacheOptions,
  CachePut,
} from 'nestjs-caching';
import { defer, firstValueFrom, lastValueFrom, map, Observable } from 'rxjs';
import { range } from '../protocol/stores.js';
import { within } from '../outage/support.js';
import { gate, manualClock } from '../support/app.js';
import { eventually } from '../support/each-store.js';
import { Nested, onEveryStore, Source, start } from './support.js';

@Injectable()
class Pages {
  constructor(
    private readonly nested: Nested,
    private readonly source: Source,
    private readonly manager: CacheManager,
  ) {}

  @Cacheable('outer', { key: '#p0' })
  async of(_key: string, body: () => unknown) {
    return this.source.ran('page', await body());
  }

  @Cacheable('inner', {
    key: "'picky'",
    unless: () => true,
    tags: ({ result }) => result,
    dependsOn: ({ result }) => result,
  })
  async picky() {
    return this.source.read('picky', 1);
  }

  @CachePut('inner', { key: "'put'", dependsOn: 'old' })
  async put() {
    return this.source.read('put', 1);
  }

  @CacheableEach('inner', { key: '#p0' })
  async viaFind(ids: number[]) {
    return new Map(
      await Promise.all(ids.map(async (id) => [id, await this.nested.inner(id)] as const)),
    );
  }

  @CacheableEach('inner', { key: ({ args }) => `each ${args[0]}` })
  async each(ids: number[]) {
    const found = ids.filter((id) => this.source.values.has(id));
    return this.source.ran('each', new Map(found.map((id) => [id, this.source.values.get(id)])));
  }

  @CacheableEach('outer', { key: ({ args }) => `over ${args[0]}` })
  async eachOver(ids: number[]) {
    const rows = await Promise.all(
      ids.map(async (id) => [id, await this.nested.inner(id)] as const),
    );
    return this.source.ran('eachOver', new Map(rows));
  }

  @Cacheable('inner', { key: "'stream'" })
  stream(): Observable<string> {
    return defer(() => this.source.read('stream', 1));
  }

  @Cacheable('outer', { key: "'over a stream'" })
  overStream(): Observable<string> {
    return this.stream().pipe(map((value) => (this.source.runs.push('overStream'), value)));
  }
}

onEveryStore((options, kind) => {
  async function app(inner: CacheOptions = {}, more = {}) {
    const started = await start(
      {
        defaults: { ...options(), ttl: '1h', track: true },
        caches: { inner },
        createUnknownCaches: true,
        ...more,
      },
      [Pages],
    );
    return { ...started, pages: started.get(Pages), inner: started.manager.getCache('inner') };
  }
  type App = Awaited<ReturnType<typeof app>>;

  const WRITES: Record<string, (app: App) => Promise<unknown>> = {
    'a put': ({ nested }) => nested.put(1, 'new'),
    'an eviction': ({ nested }) => nested.evict(1),
    'an eviction of the key as text': ({ inner }) => inner.evict('1'),
    'a tag eviction': ({ inner }) => inner.evictTags('rows'),
    'a clear': ({ inner }) => inner.clear(),
    'an invalidation': ({ manager }) => manager.invalidate('row:1'),
  };
  const write = (each: App, name: string) => (each.source.values.set(1, 'new'), WRITES[name](each));

  describe.each(Object.keys(WRITES))('%s of an inner entry', (name) => {
    it.each(['loaded', 'hit', 'joined', 'found nothing'])(
      'reaches an outer one whose call %s',
      async (how) => {
        const each = await app({ cacheNull: false });
        const { nested, source } = each;
        const old = how === 'found nothing' ? null : 'old';
        source.values.set(1, old);
        if (how === 'hit') await nested.inner(1);
        if (how === 'joined') {
          const held = source.hold('inner');
          const leader = nested.inner(1);
          await held.reached;
          const joiner = nested.outer(1);
          await eventually(() => expect(each.inner.stats().misses).toBe(2));
          held.release();
          await Promise.all([leader, joiner]);
        }
        expect([await nested.outer(1), await nested.outer(1)]).toEqual([old, old]);
        expect(source.runs).toEqual(['inner', 'middle', 'outer']);

        await write(each, name);
        expect([await nested.outer(1), await nested.outer(1)]).toEqual(['new', 'new']);
        expect(source.count('outer')).toBe(2);
        expect(each.manager.getCache('outer').stats().evictions.dependency).toBe(1);
      },
    );

    it('keeps an overlapping outer load out, and away from later callers', async () => {
      const each = await app();
      const { nested, source, manager } = each;
      const held = source.hold('outer');
      const early = nested.outer(1);
      await held.reached;
      await write(each, name);
      const late = [nested.outer(1), nested.outer(1)];
      await eventually(() => expect(manager.getCache('outer').stats().misses).toBe(3));
      held.release();
      expect(await Promise.all([early, ...late])).toEqual(['old', 'new', 'new']);
      expect(await nested.outer(1)).toBe('new');
      expect(source.count('outer')).toBe(2);
    });
  });

  it('loses neither the entry nor its shared load to other writes', async () => {
    const { nested, source, manager, inner } = await app();
    const others = () =>
      Promise.all([
        nested.put(2, 'other'),
        inner.evictTags('other'),
        manager.invalidate(range(600)),
      ]);
    const held = source.hold('outer');
    const calls = [nested.outer(1)];
    await held.reached;
    await others();
    calls.push(nested.outer(1));
    await eventually(() => expect(manager.getCache('outer').stats().misses).toBe(2));
    held.release();
    await Promise.all(calls);
    await others();
    await nested.outer(1);
    expect(source.runs).toEqual(['inner', 'middle', 'outer']);
  });

  it('lets two outer entries rest on one result that is not stored', async () => {
    const { nested, pages, source } = await app({ cacheNull: false });
    source.values.set(1, null);
    for (const key of ['a', 'b', 'a', 'b']) {
      await pages.of(key, () => nested.inner(1));
      await nested.inner(1);
    }
    expect(source.count('page')).toBe(2);
  });

  it.each([
    ['picky', 'name'],
    ['picky', 'tag'],
    ['put', 'name'],
  ] as const)('follows the %s method by its %s', async (method, by) => {
    const { pages, source, manager, inner } = await app();
    const page = () => pages.of('a', () => pages[method]());
    expect([await page(), await page(), source.count('page')]).toEqual(['old', 'old', 1]);
    source.values.set(1, 'new');
    await (by === 'name' ? manager.invalidate('old') : inner.evictTags('old'));
    expect(await page()).toBe('new');
  });

  it('is not stored over a failed call whose names need a result', async () => {
    const { pages, source } = await app();
    const page = () => pages.of('a', () => pages.picky().catch(() => 'none'));
    source.values.set(1, new NotFoundException());
    await page();
    source.values.set(1, 'new');
    expect(await page()).toBe('new');
  });

  it('hits a batch that loads its rows through their own method', async () => {
    const { pages, source } = await app();
    for (let turn = 0; turn < 3; turn++) await pages.viaFind([1, 2]);
    expect(source.count('inner')).toBe(2);
  });

  it('lets no caller wait for a load that a write has made useless', async () => {
    const each = await app();
    const held = each.source.hold('outer');
    const early = each.nested.outer(1);
    await held.reached;
    await write(each, 'an invalidation');
    // Half of `loadWait`, after which it would load anyway.
    expect(await within(5_000, each.nested.outer(1))).toBe('new');
    held.release();
    expect([await early, await each.nested.outer(1)]).toEqual(['old', 'new']);
  });

  it('follows an inner call that failed', async () => {
    const { nested, pages, source } = await app();
    const page = () => pages.of('a', () => nested.inner(1).catch(() => 'none'));
    source.values.set(1, new NotFoundException());
    expect([await page(), await page(), source.count('page')]).toEqual(['none', 'none', 1]);
    await nested.put(1, 'new');
    expect(await page()).toBe('new');
  });

  it.each(['get', 'has', 'getOrLoad'] as const)('follows Cache.%s', async (method) => {
    const { pages, source, manager } = await app();
    const plain = manager.getCache('plain');
    const page = () => pages.of('a', () => plain[method]('k', () => 'loaded'));
    const answers = [await page(), await page()];
    await plain.put('k', 'put');
    answers.push(await page(), await page());
    await plain.evict('k');
    answers.push(await page());
    const [none, some] = {
      get: [undefined, 'put'],
      has: [false, true],
      getOrLoad: ['loaded', 'put'],
    }[method];
    expect(answers).toEqual([none, none, some, some, none]);
    expect(source.count('page')).toBe(3);
  });

  it('follows each id of a batch, found or not', async () => {
    const { pages, source, inner } = await app();
    source.values.set(1, 'one');
    const page = () => pages.of('a', async () => [...(await pages.each([1, 2])).values()]);
    expect([await page(), await page(), source.count('page')]).toEqual([['one'], ['one'], 1]);
    source.values.set(2, 'two');
    await inner.evict('each 2');
    expect(await page()).toEqual(['one', 'two']);
  });

  it('tracks the body of a batch', async () => {
    const { pages, nested, source } = await app();
    await pages.eachOver([1, 2]);
    await pages.eachOver([1, 2]);
    expect(source.count('eachOver')).toBe(1);
    await nested.put(2, 'new');
    expect([...(await pages.eachOver([1, 2])).values()]).toEqual(['old', 'new']);
  });

  it('follows Observables, inside and outside', async () => {
    const { pages, source, inner } = await app();
    const read = async () => [
      await pages.of('a', () => firstValueFrom(pages.stream())),
      await lastValueFrom(pages.overStream()),
    ];
    expect([await read(), await read()].flat()).toEqual(['old', 'old', 'old', 'old']);
    expect(source.runs).toEqual(['stream', 'page', 'overStream']);
    source.values.set(1, 'new');
    await inner.evict('stream');
    expect(await lastValueFrom(pages.overStream())).toBe('new');
    expect(await read()).toEqual(['new', 'new']);
    expect(source.count('overStream')).toBe(2);
  });

  it('expires with the inner ttl', async () => {
    const clock = manualClock();
    const { nested, source } = await app({ ttl: '10m' }, { clock });
    await nested.inner(1);
    clock.advance('6m');
    await nested.outer(1);
    source.values.set(1, 'new');
    clock.advance('3m');
    expect(await nested.outer(1)).toBe('old');
    clock.advance('61s');
    expect(await nested.outer(1)).toBe('new');
  });

  it('is not stored over a stand-in', async () => {
    const clock = manualClock();
    const { nested, source } = await app({ ttl: '1m', staleIfError: '1h' }, { clock });
    await nested.inner(1);
    clock.advance('2m');
    source.values.set(1, new Error('down'));
    expect([await nested.outer(1), await nested.outer(1)]).toEqual(['old', 'old']);
    source.values.set(1, 'new');
    expect(await nested.outer(1)).toBe('new');
  });

  it('follows an inner reload, and takes nothing from its reads', async () => {
    const clock = manualClock();
    const { nested, source } = await app({ refreshAfter: '1m' }, { clock });
    await nested.outer(1);
    source.values.set(1, 'new');
    clock.advance('2m');
    expect(await nested.inner(1)).toBe('old');
    await eventually(async () => expect(await nested.outer(1)).toBe('new'));
  });

  it('takes nothing from work that it did not wait for', async () => {
    const { nested, pages, source, manager } = await app();
    const door = gate();
    let late!: Promise<unknown>;
    const page = () =>
      pages.of('a', () => void (late = door.then(() => (manager.track('late'), nested.inner(1)))));
    await page();
    door.open();
    await late;
    await Promise.all([manager.invalidate('late'), nested.evict(1)]);
    await page();
    expect(source.count('page')).toBe(1);
  });

  it('lets two nested methods share a key', async () => {
    const { pages, source, manager } = await app();
    const page = () => pages.of('a', () => manager.getCache('outer').getOrLoad('a', () => 1));
    expect([await page(), await page(), source.count('page')]).toEqual([1, 1, 1]);
  });

  it.each(['entries', 'names'])('depends on something coarser past 1,000 %s', async (what) => {
    const { pages, source, manager } = await app();
    const plain = manager.getCache('plain');
    const ids = range(1_100);
    const page = () =>
      pages.of('a', async () => {
        if (what === 'names') manager.track(ids);
        else await Promise.all(ids.map((id) => plain.getOrLoad(id, () => id)));
      });
    await page();
    await page();
    // Its journal knows nothing of other processes, so there is nothing coarser to depend on.
    const loads = kind === 'cache-manager' ? 2 : 1;
    expect(source.count('page')).toBe(loads);
    await (what === 'names' ? manager.invalidate(1_099) : plain.evict(1_099));
    await page();
    expect(source.count('page')).toBe(loads + 1);
  });

  if (kind === 'memory') return;

  it.each([
    ['memory over a store', ['inner', 'middle']],
    ['a store over memory', ['outer']],
    ['a store over memory over a store', ['inner', 'outer']],
    ['a store over another', ['inner', 'middle', 'outer']],
  ])('works as %s', async (_, stored) => {
    const caches = Object.fromEntries(stored.map((name) => [name, options()]));
    const each = await app({}, { defaults: { ttl: '1h', track: true }, caches });
    for (const [index, name] of Object.keys(WRITES).entries()) {
      await each.nested.put(1, 'old');
      await each.inner.evict(1);
      expect([await each.nested.outer(1), await each.nested.outer(1)]).toEqual(['old', 'old']);
      await write(each, name);
      expect(await each.nested.outer(1)).toBe('new');
      expect(each.source.count('outer')).toBe(2 * index + 2);
    }
    const isBound = stored.includes('outer') && !stored.includes('middle');
    expect(each.warnings()).toEqual(
      isBound ? [expect.stringMatching(/Nested\.outer calls Nested\.middle/)] : [],
    );
  });
});
