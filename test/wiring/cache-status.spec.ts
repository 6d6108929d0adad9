import {
  type CallHandler,
  Controller,
  type ExecutionContext,
  Get,
  Header,
  type NestInterceptor,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { Cacheable } from 'nestjs-caching';
import { EMPTY, type Observable, retry } from 'rxjs';
import { manualClock, serve } from '../support/app.js';
import { call, HIT, MISS, PLATFORMS } from './helpers.js';

/** Gives a handler the way to pass on the field of a service that it has called. */
class Forwarding implements NestInterceptor {
  static set: (value: string | string[]) => void;

  intercept(context: ExecutionContext, next: CallHandler) {
    Forwarding.set = (value) => context.switchToHttp().getResponse().header('Cache-Status', value);
    return next.handle();
  }
}

describe.each(PLATFORMS)('Cache-Status on %s', (platform) => {
  it.each(['origin; hit', '"a, b"; hit; key="x, nestjs-caching;y"', HIT])(
    'keeps the member %s, which was there before',
    async (earlier) => {
      @Controller()
      class Pages {
        @Get()
        @Header('Cache-Status', earlier)
        @Cacheable()
        get() {}
      }
      const { url } = await serve({ platform, controllers: [Pages] });
      expect((await call(url)).cacheStatus).toBe(`${earlier}, ${MISS}`);
      expect((await call(url)).cacheStatus).toBe(`${earlier}, ${HIT}`);
    },
  );

  it('comes after the members that the handler passes on, which are nearer the origin', async () => {
    @Controller()
    class Gateway {
      @Get()
      @UseInterceptors(Forwarding)
      @Cacheable()
      async get() {
        Forwarding.set(['origin; hit', 'proxy; fwd=miss']);
      }
    }
    const { url } = await serve({ platform, controllers: [Gateway] });
    expect((await call(url)).cacheStatus).toBe(`origin; hit, proxy; fwd=miss, ${MISS}`);
  });

  it('says that the handler failed when an expired entry stands in', async () => {
    @Controller()
    class Flaky {
      runs = 0;

      @Get()
      @Cacheable()
      async get() {
        if (++this.runs > 1) throw new Error('down');
        return 'old';
      }
    }
    const clock = manualClock();
    const caching = { clock, defaults: { ttl: '1s', staleIfError: '1h' } };
    const { url } = await serve({ platform, caching, controllers: [Flaky] });
    await call(url);
    clock.advance('1m');
    expect(await call(url)).toEqual({
      status: 200,
      cacheStatus: 'nestjs-caching; fwd=stale; fwd-status=500',
      body: 'old',
    });
  });

  it('reports a bypass, a failure and an empty Observable', async () => {
    @Controller()
    class Pages {
      @Get('bypass')
      @Cacheable({ condition: 'false' })
      bypass() {}

      @Get('failure')
      @Cacheable()
      failure() {
        throw new Error('down');
      }

      @Get('empty')
      @Cacheable()
      empty(): Observable<never> {
        return EMPTY;
      }
    }
    const { url } = await serve({ platform, controllers: [Pages] });
    expect((await call(`${url}/bypass`)).cacheStatus).toBe('nestjs-caching; fwd=bypass');
    expect((await call(`${url}/failure`)).cacheStatus).toBe(MISS);
    expect((await call(`${url}/empty`)).cacheStatus).toBe(MISS);
  });

  it('has one member when an outer interceptor runs the handler again', async () => {
    @Controller()
    class Flaky {
      runs = 0;

      @Get()
      @Header('Cache-Status', 'origin; hit')
      @Cacheable()
      get() {
        if (++this.runs === 1) throw new Error('down');
      }
    }
    const useValue: NestInterceptor = { intercept: (_, next) => next.handle().pipe(retry(1)) };
    const { url } = await serve({
      platform,
      controllers: [Flaky],
      providers: [{ provide: APP_INTERCEPTOR, useValue }],
    });
    expect(await call(url)).toMatchObject({ status: 200, cacheStatus: `origin; hit, ${MISS}` });
  });
});
