import { Controller, forwardRef, Get, Inject, Injectable, UseGuards } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { Cacheable, CachingModule } from 'nestjs-caching';
import { boot, closeAfterTest, serve } from '../support/app.js';
import { call } from './helpers.js';

@Injectable()
class Counter {
  runs = 0;

  @Cacheable()
  next() {
    return ++this.runs;
  }
}

const twice = (counter: Counter) => [counter.next(), counter.next()];

describe('the other ways that Nest makes an instance', () => {
  it('caches providers that depend on each other', async () => {
    @Injectable()
    class Left extends Counter {
      constructor(@Inject(forwardRef(() => Right)) readonly right: any) {
        super();
      }
    }
    @Injectable()
    class Right extends Counter {
      constructor(@Inject(forwardRef(() => Left)) readonly left: any) {
        super();
      }
    }
    const { get } = await boot({ providers: [Left, Right] });
    expect([...twice(get(Left).right), ...twice(get(Right).left)]).toEqual([1, 1, 1, 1]);
  });

  it('caches what ModuleRef.create() makes', async () => {
    const { get } = await boot();
    expect(twice(await get(ModuleRef).create(Counter))).toEqual([1, 1]);
  });

  it('caches a method of a guard', async () => {
    @Injectable()
    class Guard extends Counter {
      canActivate() {
        return this.next() === 1;
      }
    }
    @Controller()
    class Routes {
      @Get()
      @UseGuards(Guard)
      get() {}
    }
    const { url } = await serve({ controllers: [Routes] });
    expect([(await call(url)).status, (await call(url)).status]).toEqual([200, 200]);
  });

  it('caches a call from the factory of another provider', async () => {
    const { get } = await boot({
      providers: [Counter, { provide: 'seen', inject: [Counter], useFactory: twice }],
    });
    expect(get('seen')).toEqual([1, 1]);
  });
});

describe('a testing module', () => {
  it('caches an overriding provider', async () => {
    const module = await Test.createTestingModule({
      imports: [CachingModule.forRoot()],
      providers: [{ provide: Counter, useValue: null }],
    })
      .overrideProvider(Counter)
      .useValue(new Counter())
      .compile();
    expect(twice(closeAfterTest(module).get(Counter))).toEqual([1, 1]);
  });

  it('caches before init()', async () => {
    const module = await Test.createTestingModule({
      imports: [CachingModule.forRoot()],
      providers: [{ provide: Counter, useFactory: () => new Counter() }],
    }).compile();
    expect(twice(closeAfterTest(module).get(Counter))).toEqual([1, 1]);
  });

  it('runs uncached when useMocker() stands in for every missing provider', async () => {
    const module = await Test.createTestingModule({ providers: [Counter] })
      .useMocker(() => ({}))
      .compile();
    expect(twice(module.get(Counter))).toEqual([1, 2]);
  });
});
