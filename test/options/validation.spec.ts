import { Injectable } from '@nestjs/common';
import {
  Cacheable,
  CachingError,
  CachingModule,
  type CachingModuleOptions,
  InjectCache,
} from 'nestjs-caching';
import { boot, type BootOptions } from '../support/app.js';

async function bootError(options: BootOptions): Promise<CachingError> {
  const error: unknown = await boot(options).catch((thrown: unknown) => thrown);
  expect(error).toBeInstanceOf(CachingError);
  return error as CachingError;
}

async function refusal(caching: unknown): Promise<string> {
  const { code, message } = await bootError({ caching: caching as never });
  expect(code).toBe('INVALID_OPTION');
  return message;
}

describe('a bad option stops the boot', () => {
  const badValues: Record<string, unknown[]> = {
    ttl: [0, -1, '0', '0s', '-5m', '', 'soon', '5 parsecs', '30m1h', '1.2.3s', NaN, null, false],
    idle: [0, {}],
    loadWait: [0, true],
    nullTtl: [0, true],
    jitter: [-0.1, 1.5, '10%'],
    maxEntries: [0, -1, 1.5, '', '1,000', '0x10', false],
    maxBytes: [0, 'plenty'],
    policy: ['mru', 1],
    cacheNull: ['maybe', null],
    copy: [''],
    partition: ['tenant', true],
  };

  it.each(
    Object.entries(badValues).flatMap(([name, values]) => values.map((value) => ({ name, value }))),
  )('$name: $value', async ({ name, value }) => {
    expect(await refusal({ caches: { users: { [name]: value } } })).toContain(
      `CachingModule.caches.users.${name} must be`,
    );
  });

  it.each<[unknown, string]>([
    ['users', 'CachingModule must be an object'],
    [{ caches: ['users'] }, 'caches must be an object, not a list'],
    [{ caches: { users: '10m' } }, 'caches.users must be an object'],
    [{ caches: { ' ': {} } }, 'A name in CachingModule.caches must be text'],
    [{ defaults: { ttl: 0 } }, 'defaults.ttl must be a duration above zero'],
    [{ defaults: { policy: 'mru' } }, '"s3-fifo" or "lru" or "lfu" or "fifo"'],
    [{ enabled: false, defaults: { ttl: 0 } }, 'defaults.ttl must be'],
    [{ enabled: 'perhaps' }, 'enabled must be true or false'],
    [{ keyGenerator: 'byName' }, 'keyGenerator must be a function'],
    [{ clock: Date.now }, 'clock must be an object with a now() method'],
  ])('%j', async (caching, message) => {
    expect(await refusal(caching)).toContain(message);
  });

  it.each<[unknown, string]>([
    [{ default: {} }, 'defaults'],
    [{ defaults: { TTL: 1 } }, 'ttl'],
    [{ defaults: { max: 1 } }, 'maxEntries'],
    [{ caches: { users: { maxEntires: 1 } } }, 'maxEntries'],
    [{ caches: { users: { cacheNulls: undefined } } }, 'cacheNull'],
  ])('%j suggests %s', async (caching, nearest) => {
    expect(await refusal(caching)).toContain(`Did you mean "${nearest}"?`);
  });

  it.each([
    [{ ttl: 5 }, 'has no option "ttl". Put it in "defaults".'],
    [{ isGlobal: true }, 'has no option "isGlobal". It is always global.'],
  ])("%j, as for Nest's CacheModule, says what to do", async (caching, advice) => {
    expect(await refusal(caching)).toContain(advice);
  });

  it('takes no inherited member of Object for an option', async () => {
    expect(await refusal({ defaults: { toString: 1 } })).toContain('has no option "toString"');
  });

  it('keeps a misplaced connection string out of the message', async () => {
    expect(await refusal({ defaults: { ttl: 'db://ann:hunter2@db' } })).not.toContain('hunter2');
  });

  it.each([
    [
      'forFeature',
      [CachingModule.forRoot(), CachingModule.forFeature({ caches: { a: { ttl: 0 } } })],
    ],
    [
      'forRootAsync',
      [CachingModule.forRootAsync({ useFactory: () => ({ caches: { a: { ttl: 0 } } }) })],
    ],
  ])('given to %s', async (_, imports) => {
    expect((await bootError({ caching: false, imports })).message).toContain('caches.a.ttl');
  });
});

describe('createUnknownCaches', () => {
  @Injectable()
  class Misspelt {
    @Cacheable('usres')
    find(id: number): number {
      return id;
    }
  }

  it.each<CachingModuleOptions>([
    {},
    { caches: {} },
    { caches: { users: {} }, createUnknownCaches: 'true' },
  ])('makes a cache from the defaults with %j', async (options) => {
    const { get, manager } = await boot({
      caching: { ...options, defaults: { maxEntries: 2 } },
      providers: [Misspelt],
    });
    for (const id of [1, 2, 3]) get(Misspelt).find(id);
    expect(manager.getCache('usres').stats().size).toBe(2);
  });

  it.each<BootOptions>([
    { caching: { caches: { users: {} } } },
    { imports: [CachingModule.forFeature({ caches: { users: {} } })] },
  ])('is off once a cache is declared (%#)', async (options) => {
    const error = await bootError({ ...options, providers: [Misspelt] });
    expect(error.code).toBe('UNKNOWN_CACHE');
    expect(error.message).toMatch(/^Misspelt\.find: .*"usres".*Did you mean "users"\?/);
  });

  it('covers @InjectCache', async () => {
    @Injectable()
    class Consumer {
      constructor(@InjectCache('usres') readonly cache: unknown) {}
    }
    const error = await bootError({ caching: { caches: { users: {} } }, providers: [Consumer] });
    expect(error.code).toBe('UNKNOWN_CACHE');
  });

  it('when off, still gives a nameless method its own cache', async () => {
    @Injectable()
    class Reports {
      @Cacheable()
      total(): number {
        return 1;
      }
    }
    const { manager } = await boot({
      caching: { createUnknownCaches: false },
      providers: [Reports],
    });
    expect(manager.cacheNames).toEqual(['Reports.total']);
    expect(() => manager.getCache('other')).toThrow('there is no cache "other"');
  });
});
