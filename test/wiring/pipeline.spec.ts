import {
  ClassSerializerInterceptor,
  Controller,
  Get,
  Param,
  ParseIntPipe,
  Req,
  Res,
  UseGuards,
  UseInterceptors,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { Exclude } from 'class-transformer';
import { Cacheable, CachingInterceptor } from 'nestjs-caching';
import { boot, serve } from '../support/app.js';
import { cachingError, call, HIT, MISS, PLATFORMS } from './helpers.js';

class Login {
  name = 'ada';
  @Exclude()
  password = 'secret';
}

class Account {
  login = new Login();
  constructor(readonly id: number) {}
}

class TokenGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    return context.switchToHttp().getRequest().headers.token === 'valid';
  }
}

@Controller()
@UseInterceptors(ClassSerializerInterceptor)
class Accounts {
  @Get(':id')
  @UseGuards(TokenGuard)
  @Cacheable()
  async find(@Param('id', ParseIntPipe) id: number) {
    return new Account(id);
  }
}

describe.each(PLATFORMS)('a hit on %s', (platform) => {
  const token = { token: 'valid' };

  it('passes the guards', async () => {
    const { url } = await serve({ platform, controllers: [Accounts] });
    await call(`${url}/1`, token);
    expect(await call(`${url}/1`)).toMatchObject({ status: 403, cacheStatus: null });
    expect(await call(`${url}/1`, token)).toMatchObject({ status: 200, cacheStatus: HIT });
  });

  it('passes the pipes, which see only the declared parameters', async () => {
    const seen: unknown[] = [];
    const { url } = await serve({
      platform,
      controllers: [Accounts],
      setup: (app) => app.useGlobalPipes({ transform: (value) => (seen.push(value), value) }),
    });
    await call(`${url}/1`, token);
    expect(await call(`${url}/01`, token)).toMatchObject({ cacheStatus: HIT, body: { id: 1 } });
    expect((await call(`${url}/one`, token)).status).toBe(400);
    expect(seen).toEqual(['1', '01', 'one']);
  });

  it('passes the serializer, which drops a nested excluded field', async () => {
    const { url } = await serve({ platform, controllers: [Accounts] });
    const body = { id: 1, login: { name: 'ada' } };
    expect(await call(`${url}/1`, token)).toEqual({ status: 200, cacheStatus: MISS, body });
    expect(await call(`${url}/1`, token)).toEqual({ status: 200, cacheStatus: HIT, body });
  });
});

describe('the request pipeline', () => {
  const globalInterceptors = (app: unknown) =>
    (app as { applicationConfig: ApplicationConfig }).applicationConfig.getGlobalInterceptors();

  it('holds the one CachingInterceptor of the app', async () => {
    const { app, get } = await boot();
    expect(globalInterceptors(app)).toHaveLength(1);
    expect(globalInterceptors(app)[0]).toBe(get(CachingInterceptor));
  });

  it('holds nothing with http: false', async () => {
    const { app } = await boot({ caching: { http: false } });
    expect(globalInterceptors(app)).toEqual([]);
  });
});

describe('a handler that cannot be cached stops the boot', () => {
  it('with @Res()', async () => {
    @Controller()
    class Raw {
      @Get()
      @Cacheable({ key: "'all'" })
      send(@Res() response: unknown) {}
    }
    await expect(boot({ controllers: [Raw] })).rejects.toMatchObject(
      cachingError('INVALID_DECORATOR', 'Raw.send', '@Res()'),
    );
  });

  it('with @Req() and no key', async () => {
    @Controller()
    class Raw {
      @Cacheable()
      @Get()
      read(@Req() request: unknown) {}
    }
    await expect(boot({ controllers: [Raw] })).rejects.toMatchObject(
      cachingError('INVALID_DECORATOR', 'Raw.read', '@Req()', 'key'),
    );
  });
});
