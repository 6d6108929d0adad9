import { AsyncLocalStorage } from 'node:async_hooks';
import { Cacheable, CacheEvict } from 'nestjs-caching';
import { concatMap, defer, lastValueFrom, Observable, of, Subject, tap, toArray } from 'rxjs';
import { bootOne } from '../decorators/support.js';
import { gate } from '../support/app.js';
import { eventually, onEachStore } from '../support/each-store.js';

const tenant = new AsyncLocalStorage<string>();
const partition = () => tenant.getStore();
const all = <T>(source: Observable<T>) => lastValueFrom(source.pipe(toArray()));

class Service {
  runs = 0;
  source = new Subject<number>();
  data = 'old';
  body: (...args: any[]) => any = () => undefined;

  @Cacheable('shared')
  ticks(): Observable<number> {
    return this.source;
  }

  @Cacheable('own')
  async mine(tick: number) {
    return tenant.getStore();
  }

  @Cacheable('own', { key: "'eager'" })
  eager(): Observable<unknown> {
    return of(tenant.getStore());
  }

  @Cacheable('own', { key: "'cold'" })
  cold(): Observable<unknown> {
    return defer(() => of(tenant.getStore()));
  }

  @CacheEvict('own', { key: '1' })
  remove(): Observable<unknown> {
    return of(true);
  }

  @Cacheable('own', { key: "'undeclared'" })
  undeclared() {
    return this.body();
  }

  @Cacheable('shared', { key: '#id' })
  async find(id: number, extra?: unknown) {
    this.runs++;
    return this.body(extra);
  }

  @Cacheable('shared', { key: '#id' })
  stream(id: number, signal: AbortSignal): Observable<number> {
    this.runs++;
    return this.body(signal);
  }
}

const start = (options = {}) =>
  bootOne(Service, { defaults: options, caches: { shared: {}, own: { partition } } });

onEachStore((store) => {
  describe('an Observable', () => {
    it.each(['next', 'error', 'complete'] as const)(
      "gives each tenant that shares it its own context, up to '%s'",
      async (ending) => {
        const { service, cache } = await start(store.options());
        const heard: string[] = [];
        const note = (name: string) => () => void heard.push(`${name}=${tenant.getStore()}`);
        const listen = (name: string) =>
          tenant.run(name, () =>
            all(
              service.ticks().pipe(
                tap({ [ending]: note(name) }),
                concatMap((tick) => service.mine(tick)),
              ),
            ).catch(() => [name, name]),
          );
        let firsts = 0;
        const calls = ['A', 'B'].map(listen);
        service.ticks().subscribe({ next: () => firsts++, error: () => undefined });
        await eventually(() => expect(cache('shared').stats().misses).toBe(3));
        await eventually(() => expect(service.source.observed).toBe(true));

        tenant.run('A', () => service.source.next(1));
        await eventually(() => expect(firsts).toBe(1));
        tenant.run('A', () => {
          service.source.next(2);
          if (ending === 'error') service.source.error(new Error('boom'));
          else service.source.complete();
        });

        expect(await Promise.all(calls)).toEqual([
          ['A', 'A'],
          ['B', 'B'],
        ]);
        expect(new Set(heard)).toEqual(new Set(['A=A', 'B=B']));
      },
    );

    it.each([
      ['eager', 'A'],
      ['cold', 'B'],
    ] as const)('that is handed to another tenant is as if uncached (%s)', async (name, seen) => {
      const { service } = await start(store.options());
      const made = tenant.run('A', () => service[name]());

      expect(await tenant.run('B', () => all(made))).toEqual([seen]);
      for (const who of ['A', 'B'])
        expect(await tenant.run(who, () => all(service[name]()))).toEqual([who]);
    });

    it('that is handed to another tenant evicts for both', async () => {
      const { service, cache } = await start(store.options());
      const parts = ['A', 'B'].map((who) => cache('own').inPartition(who));
      for (const part of parts) await part.put(1, 'old');

      const made = tenant.run('A', () => service.remove());
      await tenant.run('B', () => all(made));
      expect(await Promise.all(parts.map((part) => part.has(1)))).toEqual([false, false]);
    });
  });

  describe('the error of a shared load', () => {
    /** The first of three callers leads, and fails with what `fail` gives. */
    async function share(extras: unknown[], fail: () => unknown) {
      const { service, cache } = await start(store.options());
      const first = gate();
      service.body = () => (service.runs === 1 ? first : 'row');
      const calls = [service.find(1, extras[0])];
      await eventually(() => expect(service.runs).toBe(1));
      calls.push(...extras.slice(1).map((extra) => service.find(1, extra)));
      await eventually(() => expect(cache('shared').stats().misses).toBe(3));
      // Two more round trips, by which the others have joined.
      for (const key of [8, 9]) await cache('shared').has(key);
      first.fail(fail());
      const ends = await Promise.allSettled(calls);
      return [...ends.map(({ status }) => status), service.runs];
    }
    const ALONE = ['rejected', 'fulfilled', 'fulfilled', 2];

    it.each([(signal) => signal, (signal) => ({ options: { signal } })])(
      "is the leader's alone if its signal has fired (%#)",
      async (wrap) => {
        const controllers = [1, 2, 3].map(() => new AbortController());
        const extras = controllers.map(({ signal }) => wrap(signal));
        const abort = () => (controllers[0].abort('gone'), new Error('gone'));
        expect(await share(extras, abort)).toEqual(ALONE);
      },
    );

    it("is the leader's alone if it passed something else", async () => {
      const users = [{ role: 'guest' }, { role: 'admin' }, { role: 'admin' }];
      expect(await share(users, () => new Error('forbidden'))).toEqual(ALONE);
    });

    it('leaves a crowd with different arguments to fail side by side, and the store in peace', async () => {
      const { service, cache } = await start(store.options());
      service.body = () => new Promise((_, reject) => setImmediate(reject, new Error('missing')));
      const calls = Array.from({ length: 200 }, (_, user) => service.find(1, user).catch(String));

      expect(new Set(await Promise.all(calls))).toEqual(new Set(['Error: missing']));
      expect(cache('shared').stats().errors).toBe(0);
    });

    it('is shared if nothing but signals that have not fired differs', async () => {
      const extras = [1, 2, 3].map(() => ({ lang: 'en', signal: new AbortController().signal }));
      expect(await share(extras, () => new Error('down'))).toEqual([
        ...Array(3).fill('rejected'),
        1,
      ]);
    });

    it("is the leader's alone if its loader was aborted", async () => {
      const cache = (await start(store.options())).cache('shared');
      const [started, aborted] = [gate(), gate()];
      const leader = cache.getOrLoad(1, () => (started.open(), aborted));
      await started;
      const other = cache.getOrLoad(1, () => 'row');
      for (const key of [7, 8, 9]) await cache.has(key);

      aborted.fail(AbortSignal.abort().reason);
      await expect(leader).rejects.toMatchObject({ name: 'AbortError' });
      expect(await other).toBe('row');
    });

    it('does not end the Observable of another caller half way', async () => {
      const { service } = await start(store.options());
      service.body = () => (service.runs === 1 ? service.source : of(1, 2));
      const leader = new AbortController();
      const first = all(service.stream(1, leader.signal));
      await eventually(() => expect(service.source.observed).toBe(true));
      service.source.next(1);
      const following = gate();
      const second = all(
        service.stream(1, new AbortController().signal).pipe(tap(() => following.open())),
      );
      await following;

      leader.abort();
      service.source.error(new Error('gone'));
      await expect(first).rejects.toThrow('gone');
      expect(await second).toEqual([1, 2]);
    });
  });
});

describe('the first Observable of a method with no declared type', () => {
  it('is not stored past an eviction that came before its subscription', async () => {
    const { service, cache } = await start();
    service.body = () => of(service.data);
    const first = service.undeclared();
    service.data = 'new';
    await cache('own').evict('undeclared');

    expect([await all(first), await all(service.undeclared())]).toEqual([['old'], ['new']]);
  });

  it.each([() => of(tenant.getStore()), () => defer(() => of(tenant.getStore()))])(
    'is not stored for either tenant if another subscribes (%#)',
    async (body) => {
      const { service } = await start();
      service.body = body;
      const first = tenant.run('A', () => service.undeclared());
      await tenant.run('B', () => all(first));

      for (const who of ['A', 'B'])
        expect(await tenant.run(who, () => all(service.undeclared()))).toEqual([who]);
    },
  );

  it('makes nobody wait if it is never subscribed to', async () => {
    const { service } = await start({ loadWait: '1h' });
    service.body = () => of(1);
    service.undeclared();
    expect(await all(service.undeclared())).toEqual([1]);
  });
});
