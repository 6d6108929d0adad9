import { forwardRef, Inject, Injectable, Optional, Scope } from '@nestjs/common';
import { Cacheable, CacheEvict, CachePut, CachingModule, uncached } from 'nestjs-caching';
import { boot, compile } from '../support/app.js';

let runs = 0;
beforeEach(() => void (runs = 0));

class Vendor {
  #unit = 'kg';

  async weight(sku: string) {
    return `${sku} ${++runs} ${this.#unit}`;
  }

  price(sku: string) {
    return ++runs;
  }

  async label(sku: string) {
    return this.weight(sku);
  }

  async restock(sku: string, count: number) {
    return count;
  }

  stock = async (sku: string) => ++runs;
}

const weight = { weight: Cacheable() };

describe('advice', () => {
  it('gives each method a cache of its own, and keeps its kind', async () => {
    const methods = { weight: Cacheable(), price: Cacheable(), stock: Cacheable({ key: '#sku' }) };
    const { get, manager } = await boot({
      caching: { advice: [{ provider: Vendor, methods }] },
      providers: [Vendor],
    });
    const vendor = get(Vendor);
    expect([await vendor.weight('a'), await vendor.label('a')]).toEqual(['a 1 kg', 'a 1 kg']);
    expect([vendor.price('a'), vendor.price('a')]).toEqual([2, 2]);
    expect([await vendor.stock('a'), await vendor.stock('a')]).toEqual([3, 3]);
    expect(manager.cacheNames.sort()).toEqual(['Vendor.price', 'Vendor.stock', 'Vendor.weight']);
    expect(await uncached(vendor).weight('a')).toBe('a 4 kg');
  });

  it('takes a list of decorators, with SpEL', async () => {
    const methods = {
      weight: Cacheable('weights'),
      restock: [CacheEvict('weights', { key: '#sku' }), CachePut('counts', { key: '#sku' })],
    };
    const { get, manager } = await boot({
      caching: { advice: [{ provider: Vendor, methods }] },
      providers: [Vendor],
    });
    await get(Vendor).weight('a');
    await get(Vendor).restock('a', 5);
    expect(await get(Vendor).weight('a')).toBe('a 2 kg');
    expect(await manager.getCache('counts').get('a')).toBe(5);
  });

  const TOKEN = Symbol('vendor');
  it.each([
    ['a class', () => ({ useClass: Vendor })],
    ['a value', () => ({ useValue: new Vendor() })],
    ['an object literal', () => ({ useValue: { weight: async (sku) => `${sku} ${++runs} kg` } })],
    ['an async factory', () => ({ useFactory: async () => new Vendor() })],
    ['an alias', () => ({ useExisting: Vendor })],
    ['a request-scoped class', () => ({ useClass: Vendor, scope: Scope.REQUEST })],
    ['a transient class', () => ({ useClass: Vendor, scope: Scope.TRANSIENT })],
    ['a request-scoped factory', () => ({ useFactory: () => new Vendor(), scope: Scope.REQUEST })],
  ])('finds %s by its token', async (_, provider) => {
    const { app } = await boot({
      caching: { advice: [{ provider: TOKEN, methods: weight }] },
      providers: [Vendor, { provide: TOKEN, ...provider() }],
    });
    const weigh = async () => (await app.resolve(TOKEN)).weight('a');
    expect([await weigh(), await weigh()]).toEqual(['a 1 kg', 'a 1 kg']);
  });

  it('keeps injection as it was, circular and optional included', async () => {
    @Injectable()
    class Circular {
      constructor(
        @Inject(forwardRef(() => 'other')) readonly other: unknown,
        @Optional() @Inject('absent') readonly absent: unknown,
      ) {}

      async weight() {
        return ++runs;
      }
    }
    @Injectable()
    class Other {
      constructor(@Inject(forwardRef(() => Circular)) readonly circular: any) {}
    }
    const { get } = await boot({
      caching: { advice: [{ provider: Circular, methods: weight }] },
      providers: [Circular, { provide: 'other', useClass: Other }],
    });
    expect([await get('other').circular.weight(), await get(Circular).weight()]).toEqual([1, 1]);
    expect(get(Circular)).toBeInstanceOf(Circular);
  });

  it('works when the options come after the provider was made', async () => {
    const useFactory = async () => {
      await new Promise((resolve) => setImmediate(resolve));
      return { advice: [{ provider: Vendor, methods: { ...weight, stock: Cacheable() } }] };
    };
    const { get } = await boot({
      caching: false,
      imports: [CachingModule.forRootAsync({ useFactory })],
      providers: [Vendor],
    });
    expect([await get(Vendor).stock('a'), await get(Vendor).stock('a')]).toEqual([1, 1]);
  });

  it('leaves another app, another token and plain instances alone', async () => {
    const advised = await boot({
      caching: { advice: [{ provider: 'one', methods: weight }] },
      providers: ['one', 'two'].map((provide) => ({ provide, useClass: Vendor })),
    });
    const other = await boot({ providers: [Vendor] });
    await advised.get('one').weight('a');
    for (const vendor of [advised.get('two'), other.get(Vendor), new Vendor()]) {
      expect(await vendor.weight('a')).not.toBe(await vendor.weight('a'));
    }
  });

  it('gives a value back as it was at shutdown', async () => {
    const useValue = new Vendor();
    const { app } = await boot({
      caching: { advice: [{ provider: Vendor, methods: weight }] },
      providers: [{ provide: Vendor, useValue }],
    });
    await app.close();
    expect(Object.hasOwn(useValue, 'weight')).toBe(false);
  });

  describe('on a value that two apps are given', () => {
    const advising = (useValue: Vendor) => ({
      caching: { advice: [{ provider: Vendor, methods: weight }] },
      providers: [{ provide: Vendor, useValue }],
    });

    it('stops the second boot while the first app runs, and leaves that one as it is', async () => {
      const vendor = new Vendor();
      const first = await boot(advising(vendor));
      await expect(boot(advising(vendor))).rejects.toThrow(/"Vendor".*another running app/);

      await vendor.weight('a');
      await first.manager.clearAll();
      expect([await vendor.weight('a'), await vendor.weight('a')]).toEqual(['a 2 kg', 'a 2 kg']);
    });

    it.each([
      ['has closed', async (vendor: Vendor) => (await boot(advising(vendor))).app.close()],
      ['never started', (vendor: Vendor) => compile(advising(vendor))],
    ])('takes over from an app that %s', async (_, earlier) => {
      const vendor = new Vendor();
      await earlier(vendor);
      const { app, manager } = await boot(advising(vendor));

      await vendor.weight('a');
      await manager.clearAll();
      expect([await vendor.weight('a'), await vendor.weight('a')]).toEqual(['a 2 kg', 'a 2 kg']);
      await app.close();
      expect(Object.hasOwn(vendor, 'weight')).toBe(false);
    });
  });

  describe('on a class that injects with forwardRef()', () => {
    @Injectable()
    class Forward {
      constructor(@Inject(forwardRef(() => Vendor)) readonly vendor: unknown) {}

      stock = async () => ++runs;

      weight() {}
    }
    const start = (scope: Scope, methods: Record<string, MethodDecorator>) =>
      boot({
        caching: { advice: [{ provider: Forward, methods }] },
        providers: [Vendor, { provide: Forward, useClass: Forward, scope }],
      });

    it('wraps a method that is a field once', async () => {
      const forward = (await start(Scope.DEFAULT, { stock: Cacheable() })).get(Forward);
      expect([await forward.stock(), await forward.stock()]).toEqual([1, 1]);
      expect(await uncached(forward).stock()).toBe(2);
    });

    it('stops the boot if it is request-scoped', async () => {
      await expect(start(Scope.REQUEST, weight)).rejects.toThrow(/"Forward".*forwardRef/);
    });
  });

  it.each([
    [{ provider: 'absent', methods: weight }, /"absent", which is not a provider/],
    [{ provider: Vendor, methods: { wieght: Cacheable() } }, /"wieght".*Did you mean "weight"/],
    [{ provider: 'scoped', methods: { wieght: Cacheable() } }, /"wieght"/],
    [{ provider: Vendor, methods: { weight: Cacheable } }, /Cacheable\(\), not Cacheable/],
    [
      { provider: Vendor, methods: { weight: CacheEvict() } },
      /Vendor.weight: @CacheEvict names no cache/,
    ],
    [{ provider: Vendor }, /advice\[0\].methods must be an object/],
    [{ provider: undefined, methods: weight }, /advice\[0\].provider must be a class or a token/],
  ])('stops the boot: %#', async (advice: any, message) => {
    const providers = [Vendor, { provide: 'scoped', useClass: Vendor, scope: Scope.REQUEST }];
    await expect(boot({ caching: { advice: [advice] }, providers })).rejects.toThrow(message);
  });
});
