import { Cacheable, CacheConfig, CachePut, CachingModule } from 'nestjs-caching';
import { diskStore } from 'nestjs-caching/disk';
import { byteSize, count } from '../../lib/options/readers.js';
import { boot, type BootOptions } from '../support/app.js';

const bootWith = (options: object) => boot({ caching: { caches: { a: options } } });

describe('sizes and counts', () => {
  it.each([
    ['64MB', 2 ** 26],
    [' 1.5 GiB ', 1.5 * 2 ** 30],
    ['512k', 2 ** 19],
    ['0.1kb', 102],
    ['2TB', 2 ** 41],
    ['100 bytes', 100],
    ['1,048,576', 2 ** 20],
  ])('%j is %d bytes', (text, bytes) => expect(byteSize(text, 'size')).toBe(bytes));

  it.each(['1_000_000', '1,000,000', '1.000.000', '1\u202f000\u202f000', "1'000'000"])(
    '%j is a million',
    (text) => expect(count(text, 'count')).toBe(1e6),
  );

  it('bound a cache', async () => {
    const cache = (await bootWith({ maxBytes: '4KB' })).manager.getCache('a');
    for (let key = 0; key < 50; key++) await cache.put(key, 'x'.repeat(500));
    expect(cache.stats().bytes).toBeGreaterThan(2_048);
    expect(cache.stats().bytes).toBeLessThanOrEqual(4_096);
  });

  it('are read by the disk store too', () => {
    expect(diskStore({ path: 'a', maxBytes: '1GB', persistent: 'yes' }).kind).toBe('disk');
    expect(() => diskStore({ path: 'a', maxEntries: '10.000' })).toThrow('ambiguous');
  });
});

describe('refusals', () => {
  it.each([
    [{ maxEntries: '10.000' }, 'may separate thousands (10000) or decimals (10)'],
    [{ maxEntries: '10,000' }, 'ambiguous'],
    [{ maxBytes: '1.024 MB' }, 'ambiguous'],
    [{ ttl: '60.000' }, 'ambiguous'],
    [{ ttl: '1.500ms' }, 'ambiguous'],
    [{ ttl: 'P1M' }, 'give days'],
    [{ ttl: '2 months' }, 'give days'],
    [{ expireAfterWrite: '1m' }, 'Use "ttl".'],
    ...['P', 'PT', 'P1DT', 'PT5', 'PT1S1M', '-PT1S', '1h30', '1h1h', '1y6m', '1h,'].map(
      (ttl): [object, string] => [{ ttl }, 'ttl must be'],
    ),
    ...['MB', '0MB', '-1k', '1.5B', '1PB', '1,00,0'].map((maxBytes): [object, string] => [
      { maxBytes },
      'maxBytes must be',
    ]),
  ])('%j', (options, message) => expect(bootWith(options)).rejects.toThrow(message));

  it.each([
    [{ value: 'a' }, 'Use "cacheNames"'],
    [{ sync: true }, 'Leave it out'],
    [{ cacheManager: 'redis' }, 'its own "store"'],
    [{ cacheResolver: 'tenants' }, '"partition"'],
  ])("Spring's %j", async (options: any, advice) => {
    class OnMethod {
      @Cacheable(options)
      find() {}
    }
    @CacheConfig('a', options)
    class OnClass {
      @Cacheable()
      find() {}
    }
    for (const type of [OnMethod, OnClass]) {
      await expect(boot({ providers: [type] })).rejects.toThrow(advice);
    }
  });
});

describe('a lifetime with no unit', () => {
  async function warningsOf(ttl: number | string) {
    @CacheConfig('a', { ttl })
    class Users {
      @Cacheable({ ttl })
      find() {}

      @CachePut('b', { ttl })
      save() {}
    }
    const options: BootOptions = {
      caching: { defaults: { ttl }, caches: { a: { idle: ttl, nullTtl: ttl } } },
      imports: [CachingModule.forFeature({ caches: { b: { ttl } } })],
      providers: [Users],
    };
    const { logs } = await boot(options);
    return logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
  }

  it.each([60, '60'])('is warned of once in each place, if it is %j', async (ttl) => {
    const warnings = await warningsOf(ttl);
    expect(warnings.map((line) => line.split(' is 60 milliseconds')[0]).sort()).toEqual([
      'CachingModule.caches.a.idle',
      'CachingModule.caches.a.nullTtl',
      'CachingModule.defaults.ttl',
      expect.stringMatching(/forFeature.*caches\.b\.ttl$/),
      'Users.find: @Cacheable.ttl',
      'Users.save: @CachePut.ttl',
      'Users: @CacheConfig.ttl',
    ]);
    expect(warnings[0]).toContain('Write "60s" for seconds');
  });

  it.each([1_000, '60ms'])('is not warned of if it is %j', async (ttl) => {
    expect(await warningsOf(ttl)).toEqual([]);
  });
});
