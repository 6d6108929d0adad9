import { jest } from '@jest/globals';
import type { CacheOptions } from 'nestjs-caching';
import { boot, manualClock } from '../support/app.js';

const DAY = 86_400_000;

async function open(options: CacheOptions, defaults: CacheOptions = {}) {
  const clock = manualClock();
  const { manager } = await boot({ caching: { clock, defaults, caches: { items: options } } });
  const cache = manager.getCache('items');

  async function expectLife(milliseconds: number, value: unknown = 'value') {
    await cache.put('key', value);
    clock.advance(milliseconds - 1);
    expect(await cache.has('key')).toBe(true);
    clock.advance(1);
    expect(await cache.has('key')).toBe(false);
  }
  return { cache, clock, expectLife };
}

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe('durations', () => {
  it.each([
    [250, 250],
    ['60000', 60_000],
    ['250ms', 250],
    ['1.1s', 1_100],
    ['.5 seconds', 500],
    [' 5M ', 300_000],
    ['1.5h', 5_400_000],
    ['7 days', 7 * DAY],
    ['6w', 42 * DAY],
    ['1 year', 365 * DAY],
    ['1.500s', 1_500],
    ['1h30m', 5_400_000],
    ['1d 2h 3m 4s 5ms', DAY + 7_384_005],
    ['1 hour, 2 minutes and 3 seconds', 3_723_000],
    ['PT10M', 600_000],
    ['P2D', 2 * DAY],
    ['P1W', 7 * DAY],
    ['p1dt2h3m4.5s', DAY + 7_384_500],
    ['PT0,5S', 500],
    ['+PT1H-30M', 1_800_000],
  ])('%j is %d ms', async (ttl, milliseconds) => {
    await (await open({ ttl })).expectLife(milliseconds);
  });

  it.each([Infinity, 'Infinity'])('%p lifts an inherited ttl', async (ttl) => {
    const { cache, clock } = await open({ ttl }, { ttl: '1s' });
    await cache.put('key', 1);
    clock.advance(10_000 * DAY);
    expect(await cache.get('key')).toBe(1);
  });

  it.each(['before', 'after'])('follow fake timers installed %s the boot', async (when) => {
    if (when === 'before') jest.useFakeTimers();
    const { manager } = await boot({ caching: { defaults: { ttl: '1m' } } });
    if (when === 'after') jest.useFakeTimers();
    const cache = manager.getCache('items');
    await cache.put('key', 1);
    jest.advanceTimersByTime(59_999);
    expect(await cache.get('key')).toBe(1);
    jest.advanceTimersByTime(1);
    expect(await cache.get('key')).toBeUndefined();
  });
});

describe('text from the environment', () => {
  it('sets a count and a policy', async () => {
    const { cache } = await open({ maxEntries: ' 2 ', policy: 'FIFO' });
    await cache.put('a', 1);
    await cache.put('b', 1);
    await cache.get('a');
    await cache.put('c', 1);
    expect([await cache.has('a'), cache.stats().size]).toEqual([false, 2]);
  });

  it.each([
    ['false', false],
    [' FALSE ', false],
    ['0', false],
    ['True', true],
    ['1', true],
    ['yes', true],
    ['ON', true],
    ['No', false],
    ['off', false],
  ])('reads %j as %p', async (enabled, expected) => {
    const cache = (await boot({ caching: { enabled } })).manager.getCache('items');
    await cache.put('key', 1);
    expect(await cache.has('key')).toBe(expected);
  });
});

describe('defaults', () => {
  it('give way to the option of a cache', async () => {
    await (await open({ ttl: '2s' }, { ttl: '1s' })).expectLife(2_000);
  });

  it('apply where an option is undefined', async () => {
    await (await open({ ttl: undefined }, { ttl: '1s' })).expectLife(1_000);
  });

  it.each([false, 'false', 'off', 'No'] as const)(
    'nullTtl and maxBytes are switched off by %p',
    async (off) => {
      const { cache, expectLife } = await open(
        { nullTtl: off, maxBytes: off },
        { ttl: '1m', nullTtl: '1s', maxBytes: 1 },
      );
      await expectLife(60_000, null);
      expect(cache.stats()).not.toHaveProperty('bytes');
    },
  );

  it.each([
    [{ ttl: '1d' }, DAY],
    [{ ttl: '9d' }, 7 * DAY],
    [{ ttl: '1d', nullTtl: '2d' }, 2 * DAY],
    [{}, 7 * DAY],
  ])('cap an inherited nullTtl by the ttl of %j', async (own, life) => {
    await (await open(own, { ttl: '1h', nullTtl: '7d' })).expectLife(life, null);
  });

  it('partition is switched off by false', async () => {
    let tenant = 'a';
    const { cache } = await open({ partition: false }, { partition: () => tenant });
    await cache.put('key', 1);
    tenant = 'b';
    expect(await cache.get('key')).toBe(1);
  });
});

describe('jitter', () => {
  it.each([
    [0, 1_000],
    [0.5, 750],
    [0.875, 563],
  ])('of 0.5 with a draw of %d leaves %d ms of a second', async (draw, life) => {
    const { expectLife } = await open({ ttl: '1s', jitter: '0.5' });
    jest.spyOn(Math, 'random').mockReturnValue(draw);
    await expectLife(life);
  });

  it('spreads out entries that were written together', async () => {
    const { cache, clock } = await open({ ttl: '100s', jitter: 0.2 });
    const keys = Array.from({ length: 200 }, (_, key) => key);
    const alive = async () => new Set(await Promise.all(keys.map((key) => cache.has(key))));
    for (const key of keys) await cache.put(key, key);
    clock.advance(80_000);
    expect(await alive()).toEqual(new Set([true]));
    clock.advance(10_000);
    expect(await alive()).toEqual(new Set([true, false]));
    clock.advance(10_000);
    expect(await alive()).toEqual(new Set([false]));
  });

  it('leaves an endless ttl endless', async () => {
    const { cache, clock } = await open({ jitter: 1 });
    await cache.put('key', 1);
    clock.advance(10_000 * DAY);
    expect(await cache.has('key')).toBe(true);
  });
});
