import { Inject, Injectable, type Provider, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { Cacheable, CacheWarmup } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { cachingError } from './helpers.js';

const refused = (label: string) => cachingError('INVALID_DECORATOR', label, 'request-scoped');

describe('@CacheWarmup on what a request-scoped factory makes', () => {
  class Prices {
    runs = 0;

    @CacheWarmup()
    @Cacheable()
    async list() {
      return ++this.runs;
    }
  }
  const useFactory = () => new Prices();

  it.each<Provider>([
    { provide: Prices, useFactory, scope: Scope.REQUEST },
    { provide: Prices, useFactory, inject: [REQUEST] },
  ])('stops the boot if the token is the class: %#', async (provider) => {
    await expect(boot({ providers: [provider] })).rejects.toMatchObject(refused('Prices.list'));
  });

  it('fails with each instance if the token does not show the class', async () => {
    const { app } = await boot({
      providers: [{ provide: 'prices', useFactory, scope: Scope.REQUEST }],
    });
    await expect(app.resolve('prices')).rejects.toMatchObject(refused('Prices.list'));
    await expect(app.resolve('prices')).rejects.toMatchObject(refused('Prices.list'));
  });

  it('is allowed when the factory only picks a singleton', async () => {
    @Injectable()
    class Euros extends Prices {}
    const { app } = await boot({
      providers: [
        Euros,
        { provide: Prices, inject: [Euros], useFactory: (euros) => euros, scope: Scope.REQUEST },
      ],
    });
    expect(await app.resolve(Prices)).toMatchObject({ runs: 1 });
  });
});

describe('CacheWarmup as advice', () => {
  class Vendor {
    currency = 'EUR';

    async price(sku: string) {
      return `1 ${this.currency}`;
    }
  }
  const price = [CacheWarmup({ args: () => [['a']] }), Cacheable('prices')];
  const caching = { advice: [{ provider: Vendor, methods: { price } }] };

  it('runs on the instance that was constructed, however late', async () => {
    const late = { provide: 'late', useFactory: () => new Promise(setImmediate) };
    @Injectable()
    class Waiting extends Vendor {
      constructor(@Inject('late') readonly late: unknown) {
        super();
      }
    }
    const { manager } = await boot({
      caching,
      providers: [late, { provide: Vendor, useClass: Waiting }],
    });
    expect(await manager.getCache('prices').get('a')).toBe('1 EUR');
  });

  it('stops the boot on a request-scoped class', async () => {
    const providers = [{ provide: Vendor, useClass: Vendor, scope: Scope.REQUEST }];
    await expect(boot({ caching, providers })).rejects.toMatchObject(refused('Vendor.price'));
  });

  it('fails with the instance of a request-scoped factory', async () => {
    const providers = [{ provide: Vendor, useFactory: () => new Vendor(), scope: Scope.REQUEST }];
    const { app } = await boot({ caching, providers });
    await expect(app.resolve(Vendor)).rejects.toMatchObject(refused('Vendor.price'));
  });
});
