import { Controller, Get, Injectable } from '@nestjs/common';
import { Cacheable, CacheableEach, type CacheOptions } from 'nestjs-caching';
import { defer, lastValueFrom, Observable } from 'rxjs';
import { Source } from '../dependencies/support.js';
import { within } from '../outage/support.js';
import { boot, manualClock, serve } from '../support/app.js';
import { eventually, onEachStore } from '../support/each-store.js';

const options = { key: '#p0', dependsOn: 'rows' };

@Injectable()
class Rows {
  constructor(readonly source: Source) {}

  @Cacheable('rows', options)
  async find(id: number) {
    return this.source.read('load', id);
  }

  @Cacheable('rows', options)
  stream(id: number): Observable<unknown> {
    return defer(() => this.source.read('load', id));
  }

  @CacheableEach('rows', options)
  async each([id]: number[]) {
    return new Map([[id, await this.source.read('load', id)]]);
  }
}

const KINDS = ['a promise', 'an Observable', 'a batch', 'getOrLoad'] as const;

onEachStore((store) =>
  describe.each(KINDS)('%s', (kind) => {
    /** With an entry that has expired. */
    async function start(more: CacheOptions) {
      const clock = manualClock();
      const { get, manager } = await boot({
        caching: {
          clock,
          defaults: { ...store.options(), ttl: '1m', staleIfError: '1h', ...more },
        },
        providers: [Rows, Source],
      });
      const [rows, source, cache] = [get(Rows), get(Source), manager.getCache('rows')];
      const read = {
        'a promise': () => rows.find(1),
        'an Observable': () => lastValueFrom(rows.stream(1)),
        'a batch': async () => (await rows.each([1])).get(1),
        getOrLoad: () => cache.getOrLoad(1, () => source.read('load', 1), { dependsOn: 'rows' }),
      }[kind];
      await read();
      clock.advance('2m');
      source.values.set(1, 'new');
      const removals = {
        evicted: () => cache.evict(1),
        invalidated: () => manager.invalidate('rows'),
      };
      return { read, source, cache, clock, removals };
    }

    it('stands in for a slow load, which goes on and is stored', async () => {
      const { read, source, cache } = await start({ staleIfSlow: '30ms' });
      const held = source.hold('load');
      expect([...(await Promise.all([read(), read()])), await read()]).toEqual([
        'old',
        'old',
        'old',
      ]);
      held.release();
      await eventually(async () => expect(await cache.get(1)).toBe('new'));
      expect([await read(), source.count('load')]).toEqual(['new', 2]);
    });

    it.each(['evicted', 'invalidated'] as const)(
      'gives no entry that was %s while the caller waited',
      async (how) => {
        const { read, source, removals } = await start({ staleIfSlow: '250ms' });
        const held = source.hold('load');
        const answer = read();
        await held.reached;
        await removals[how]();
        expect(await within(350, answer)).toBe('still waiting');
        held.release();
        expect(await answer).toBe('new');
      },
    );

    it('does not load again until retryAfter has passed', async () => {
      const { read, source, clock } = await start({ retryAfter: '10s' });
      source.values.set(1, new Error('down'));
      expect(await read()).toBe('old');
      source.values.set(1, 'new');
      clock.advance('9s');
      expect([await read(), source.count('load')]).toEqual(['old', 2]);
      clock.advance('2s');
      expect(await read()).toBe('new');
    });

    it.each(['evicted', 'invalidated'] as const)(
      'loads at once when the entry is %s',
      async (how) => {
        const { read, source, removals } = await start({ retryAfter: '10s' });
        source.values.set(1, new Error('down'));
        await read();
        await removals[how]();
        await expect(read()).rejects.toThrow('down');
      },
    );
  }),
);

it('says stale in Cache-Status', async () => {
  @Controller()
  class Handler {
    constructor(readonly source: Source) {}

    @Get()
    @Cacheable()
    async get() {
      return this.source.read('load', 1);
    }
  }
  const clock = manualClock();
  const defaults = { ttl: '1m', staleIfError: '1h', staleIfSlow: '30ms', retryAfter: '10s' };
  const { url, get, manager } = await serve({
    caching: { clock, defaults },
    controllers: [Handler],
    providers: [Source],
  });
  const status = async () => (await fetch(url)).headers.get('cache-status');
  await status();
  clock.advance('2m');
  get(Source).values.set(1, new Error('down'));
  const held = get(Source).hold('load');
  expect(await status()).toContain('fwd=stale');
  held.release();
  await eventually(() => expect(manager.getCache('Handler.get').stats().errors).toBe(1));
  expect([await status(), get(Source).count('load')]).toEqual([
    expect.stringContaining('fwd=stale'),
    2,
  ]);
});

it.each(['staleIfSlow', 'retryAfter'])('%s needs staleIfError', async (option) => {
  const needy = { [option]: '1s' };
  for (const caching of [{ defaults: needy }, { caches: { rows: needy } }])
    await expect(boot({ caching })).rejects.toThrow(new RegExp(`has ${option}.*"staleIfError"`));
  const { manager } = await boot({
    caching: {
      defaults: { ...needy, staleIfError: '1h' },
      caches: { rows: { staleIfError: false } },
    },
  });
  expect(manager.cacheNames).toEqual(['rows']);
});
