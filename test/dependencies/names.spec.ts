import { Injectable } from '@nestjs/common';
import {
  Cacheable,
  CacheableEach,
  CacheManager,
  CachePut,
  CacheTransactions,
  CacheWarmup,
  type CacheOptions,
} from 'nestjs-caching';
import { boot, gate, manualClock } from '../support/app.js';
import { eventually } from '../support/each-store.js';
import { onEveryStore, Source, start } from './support.js';

let tenant = 'a';

@Injectable()
class Named {
  constructor(
    private readonly source: Source,
    private readonly manager: CacheManager,
  ) {}

  @Cacheable('named', { key: "'fixed'", dependsOn: ['users', 'teams'] })
  async fixed() {
    return this.source.read('fixed', 1);
  }

  @Cacheable('named', { key: "'byResult'", dependsOn: ({ result }) => (result ? 'users' : []) })
  async byResult() {
    return this.source.read('byResult', 1);
  }

  @CacheWarmup()
  @Cacheable('tracked')
  async tracked() {
    const value = await this.source.read('tracked', 1);
    this.manager.track('users');
    return value;
  }

  @CachePut('named', { key: "'fixed'", dependsOn: 'users' })
  async put() {
    return this.source.read('put', 1);
  }

  @CacheableEach('named', { idOf: 'id', dependsOn: ({ result }) => `user:${result.id}` })
  async each(ids: number[]) {
    return this.source.ran(
      `each ${ids.join()}`,
      ids.map((id) => ({ id })),
    );
  }
}

onEveryStore((options, kind) => {
  async function app(defaults: CacheOptions = {}, more = {}, source?: Source) {
    const caches = { tracked: { track: true }, outer: { track: true }, middle: { track: true } };
    const started = await start(
      {
        defaults: { ...options(), ttl: '1h', ...defaults },
        caches,
        createUnknownCaches: true,
        ...more,
      },
      [Named],
      source,
    );
    const change = (value = 'new') => (
      started.source.values.set(1, value),
      started.manager.invalidate('users')
    );
    return {
      ...started,
      change,
      named: started.get(Named),
      transactions: started.get(CacheTransactions),
    };
  }

  describe.each(['fixed', 'byResult', 'tracked'] as const)('the %s method', (method) => {
    it('is voided by its name alone', async () => {
      const { named, manager, source, change } = await app();
      await named[method]();
      await manager.invalidate(['user', 'Users']);
      expect([await named[method](), source.count(method)]).toEqual(['old', 1]);
      await change();
      expect([await named[method](), await named[method](), source.count(method)]).toEqual([
        'new',
        'new',
        2,
      ]);
    });

    it('keeps an overlapped load out, and away from later callers', async () => {
      const { named, manager, source, change } = await app();
      await change('old');
      const held = source.hold(method);
      const early = named[method]();
      await held.reached;
      await change();
      const late = named[method]();
      const cache = manager.getCache(method === 'tracked' ? method : 'named');
      await eventually(() => expect(cache.stats().misses).toBe(2));
      held.release();
      expect([await early, await late, await named[method]()]).toEqual(['old', 'new', 'new']);
      expect(cache.stats().dropped).toBe(1);
    });

    it('is voided for a transaction at once, and for others by its commit', async () => {
      const { named, source, change, transactions } = await app({ transactionAware: true });
      await named[method]();
      const [changed, door] = [gate(), gate()];
      const transaction = transactions.run(async () => {
        await change();
        expect(await named[method]()).toBe('new');
        changed.open();
        await door;
      });
      await Promise.race([changed, transaction]);
      expect(await named[method]()).toBe('old');
      door.open();
      await transaction;
      expect(await named[method]()).toBe('new');

      const loads = source.count(method);
      const failing = transactions.run(async () => {
        await change('uncommitted');
        await named[method]();
        throw new Error('undone');
      });
      await expect(failing).rejects.toThrow('undone');
      expect([await named[method](), source.count(method)]).toEqual(['new', loads + 1]);
    });

    it('is stored by the commit of a transaction, unless that was overlapped', async () => {
      const { named, source, change, transactions } = await app({ transactionAware: true });
      await change('old');
      const loads = source.count(method);
      await transactions.run(async () => [await named[method](), await named[method]()]);
      expect([await named[method](), source.count(method)]).toEqual(['old', loads + 1]);

      await change('snapshot');
      const [began, door] = [gate(), gate()];
      const transaction = transactions.run(async () => (began.open(), await door, named[method]()));
      await began;
      await change('snapshot');
      door.open();
      await transaction;
      source.values.set(1, 'new');
      expect(await named[method]()).toBe('new');
    });
  });

  it('shows a transaction its own write to an inner entry', async () => {
    const { nested, transactions } = await app({ transactionAware: true });
    await nested.outer(1);
    const failing = transactions.run(async () => {
      await nested.put(1, 'new');
      throw new Error(await nested.outer(1));
    });
    await expect(failing).rejects.toThrow('new');
    expect(await nested.outer(1)).toBe('old');
    await transactions.run(async () => (await nested.outer(1), nested.put(1, 'new')));
    expect(await nested.outer(1)).toBe('new');
  });

  it('keeps an uncommitted inner entry out of a cache that waits for no commit', async () => {
    const caches = { inner: { transactionAware: true }, middle: { track: true } };
    const { nested, source, transactions } = await app({}, { caches });
    await nested.middle(1);
    const held = source.hold('middle');
    let outliving!: Promise<unknown>;
    const failing = transactions.run(async () => {
      await nested.put(1, 'uncommitted');
      outliving = nested.middle(1);
      await held.reached;
      throw new Error('undone');
    });
    await expect(failing).rejects.toThrow('undone');
    const outsider = nested.middle(1);
    held.release();
    expect([await outliving, await outsider, await nested.middle(1)]).toEqual([
      'uncommitted',
      'old',
      'old',
    ]);
  });

  it('voids puts, batches and what Cache has stored', async () => {
    const { named, manager, source } = await app();
    const cache = manager.getCache('direct');
    await Promise.all([named.put(), named.each([1, 2]), cache.put('plain', 0)]);
    await cache.put('put', 1, { dependsOn: 'users' });
    await cache.putIfAbsent('absent', 2, { dependsOn: ['users'] });
    await cache.getOrLoad('loaded', () => 3, { dependsOn: ['users', 7] });
    const held = () =>
      Promise.all(['plain', 'put', 'absent', 'loaded'].map((key) => cache.get(key)));
    expect([await named.fixed(), source.count('fixed'), await held()]).toEqual([
      'old',
      0,
      [0, 1, 2, 3],
    ]);
    await manager.invalidate(['users', 'user:2']);
    await Promise.all([named.fixed(), named.each([1, 2])]);
    expect([source.count('fixed'), source.count('each 2')]).toEqual([1, 1]);
    expect(await held()).toEqual([0, undefined, undefined, undefined]);
  });

  it('turns an overlapped put into an eviction', async () => {
    const { named, source, change } = await app();
    const held = source.hold('put');
    const put = named.put();
    await held.reached;
    await change();
    held.release();
    await put;
    expect(await named.fixed()).toBe('new');
  });

  it('reaches every partition', async () => {
    const { named, change } = await app({ partition: () => tenant });
    for (tenant of ['a', 'b']) await named.fixed();
    await change();
    for (tenant of ['a', 'b']) expect(await named.fixed()).toBe('new');
  });

  it('lets an expired entry stand in, but no voided one', async () => {
    const clock = manualClock();
    const { named, source, manager } = await app({ ttl: '1m', staleIfError: '1h' }, { clock });
    await named.fixed();
    clock.advance('2m');
    source.values.set(1, new Error('down'));
    expect(await named.fixed()).toBe('old');
    await manager.invalidate('teams');
    await expect(named.fixed()).rejects.toThrow('down');
  });

  it('tells why an entry went', async () => {
    const { named, nested, manager, change } = await app();
    const events: unknown[] = [];
    await Promise.all([named.fixed(), nested.middle(2)]);
    manager.on(
      'evict',
      (event) => event.cause === 'dependency' && event.cache !== 'tracked' && events.push(event),
    );
    await change();
    await named.fixed();
    await nested.evict(2);
    await nested.middle(2);
    expect(events).toEqual([
      { cache: 'named', cause: 'dependency', key: 'fixed', name: 'users' },
      { cache: 'middle', cause: 'dependency', key: 2, inner: 'inner' },
    ]);
  });

  it.each(['a b\r\n*', '~!clear', '{x}%20', 'ü\ud800', '', 'n'.repeat(256)])(
    'takes %j as text',
    async (name) => {
      const { manager } = await app();
      const cache = manager.getCache('direct');
      await cache.put(1, 'kept', { dependsOn: name });
      await manager.invalidate(`${name.slice(1)}?`);
      expect(await cache.get(1)).toBe('kept');
      await manager.invalidate(name);
      expect(await cache.get(1)).toBeUndefined();
    },
  );

  if (kind === 'memory') return;

  it('is heard from an app that has never made the cache', async () => {
    const { named, nested, source } = await app();
    const other = await app({}, {}, source);
    await Promise.all([named.fixed(), nested.outer(1)]);
    await Promise.all([other.named.fixed(), other.nested.outer(1)]);
    expect([source.count('fixed'), source.count('outer')]).toEqual([1, 1]);

    const writer = await boot({
      caching: { defaults: options(), caches: { unrelated: { store: false, near: false } } },
    });
    source.values.set(1, 'new');
    await writer.manager.invalidate(['users', 'row:1']);
    const check = async () =>
      expect([await named.fixed(), await nested.outer(1)]).toEqual(['new', 'new']);
    await (kind === 'near' ? eventually(check) : check());
  });
});
