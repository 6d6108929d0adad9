import { Controller, Get, Headers, Param, Scope } from '@nestjs/common';
import { Cacheable, CachingModule } from 'nestjs-caching';
import { gate, serve } from '../support/app.js';
import { Api, Users } from './api.fixture.js';
import { call, HIT, MISS, PLATFORMS } from './helpers.js';

describe.each(PLATFORMS)('a cached handler on %s', (platform) => {
  const start = () => serve({ platform, controllers: [Api], providers: [Users] });

  it.each(['sync', 'promise', 'observable'])('reports a miss, then a hit (%s)', async (path) => {
    const { url } = await start();
    expect(await call(`${url}/${path}`)).toEqual({
      status: 200,
      cacheStatus: MISS,
      body: { run: 1 },
    });
    expect(await call(`${url}/${path}`)).toEqual({
      status: 200,
      cacheStatus: HIT,
      body: { run: 1 },
    });
  });

  it('lets other handlers pass, also those that call a cached provider', async () => {
    const { url } = await start();
    await call(`${url}/plain`);
    await call(`${url}/users/1`);
    expect(await call(`${url}/plain`)).toMatchObject({ cacheStatus: null, body: { run: 2 } });
    expect(await call(`${url}/users/1`)).toMatchObject({ cacheStatus: null, body: { run: 1 } });
  });

  it('passes an exception on, and does not store it', async () => {
    const { url } = await start();
    expect(await call(`${url}/failing`)).toMatchObject({ status: 404, body: { message: 'run 1' } });
    expect(await call(`${url}/failing`)).toMatchObject({ status: 404, body: { message: 'run 2' } });
  });

  it.each(['me', 'function', 'spel', 'req'])(
    'gives each user their own body (%s)',
    async (path) => {
      const { url } = await start();
      const runs: number[] = [];
      for (const user of ['ada', 'alan', 'ada', 'alan']) {
        runs.push((await call(`${url}/${path}`, { 'x-user': user })).body.run);
      }
      expect(runs).toEqual([1, 2, 1, 2]);
    },
  );

  it('takes its key from the bound arguments, not the URL', async () => {
    const { url } = await start();
    await call(`${url}/search?a=1&b=2`);
    expect((await call(`${url}/search?b=2&a=1&unused=3`)).body).toEqual({ a: '1', b: '2', run: 1 });
    expect((await call(`${url}/search?a=2&b=1`)).body).toEqual({ a: '2', b: '1', run: 2 });
  });

  it('takes the whole query object as a key, in any order', async () => {
    const { url } = await start();
    await call(`${url}/filter?a=1&b=2`);
    expect((await call(`${url}/filter?b=2&a=1`)).body).toEqual({ a: '1', b: '2', run: 1 });
    expect((await call(`${url}/filter?a=1&b=3`)).body).toEqual({ a: '1', b: '3', run: 2 });
  });

  it('evicts find(7) by the route parameter "7"', async () => {
    const { url } = await start();
    await call(`${url}/users/7`);
    expect(await call(`${url}/users/7`, {}, 'DELETE')).toMatchObject({
      status: 200,
      cacheStatus: null,
    });
    expect((await call(`${url}/users/7`)).body).toEqual({ id: 7, run: 2 });
  });

  it('streams the right bytes both times', async () => {
    const { url, get } = await start();
    expect((await call(`${url}/file`)).body).toBe('the bytes');
    expect((await call(`${url}/file`)).body).toBe('the bytes');
    expect(get(Api).runs).toBe(2);
  });

  it('gets only its own arguments, and shares entries with a direct call', async () => {
    const { url, get } = await start();
    expect((await call(`${url}/arguments/1`)).body).toEqual({ count: 1, id: '1' });
    get(Api).received('2');
    expect((await call(`${url}/arguments/2`)).cacheStatus).toBe(HIT);
  });

  it('keeps overlapping requests apart', async () => {
    const arrived = { ada: gate(), alan: gate() };
    const finish = gate();
    @Controller()
    class Slow {
      @Get()
      @Cacheable('slow', {
        key: "#request.headers['x-user']",
        tags: ({ request }) => [request.headers['x-user']],
      })
      async get(@Headers('x-user') user: string) {
        arrived[user].open();
        await finish;
        return { user };
      }
    }
    const { url, manager } = await serve({ platform, controllers: [Slow] });
    const as = (user: string) => call(url, { 'x-user': user });

    const replies = Promise.all([as('ada'), as('alan')]);
    await Promise.all(Object.values(arrived));
    finish.open();
    expect(await replies).toMatchObject([
      { cacheStatus: MISS, body: { user: 'ada' } },
      { cacheStatus: MISS, body: { user: 'alan' } },
    ]);

    await manager.getCache('slow').evictTags(['ada']);
    expect([(await as('ada')).cacheStatus, (await as('alan')).cacheStatus]).toEqual([MISS, HIT]);
  });

  it('works on a request-scoped controller', async () => {
    let runs = 0;
    @Controller({ scope: Scope.REQUEST })
    class Scoped {
      @Get()
      @Cacheable({ key: '#request.url' })
      get() {
        return { run: ++runs };
      }
    }
    const { url } = await serve({ platform, controllers: [Scoped] });
    expect(await call(url)).toMatchObject({ cacheStatus: MISS, body: { run: 1 } });
    expect(await call(url)).toMatchObject({ cacheStatus: HIT, body: { run: 1 } });
  });

  it('gets its request when the router is given a wrapper of it, as by a tracer', async () => {
    @Controller()
    class Traced {
      constructor() {
        this.get = Object.defineProperty(this.get.bind(this), 'name', { value: 'get' });
      }

      @Get()
      @Cacheable({ key: '#request.url' })
      get() {}
    }
    const { url } = await serve({ platform, controllers: [Traced] });
    expect(await call(url)).toMatchObject({ status: 200, cacheStatus: MISS });
    expect(await call(url)).toMatchObject({ status: 200, cacheStatus: HIT });
  });

  it('works on a route that two controllers inherit', async () => {
    @Controller('a')
    class A extends Api {}
    @Controller('b')
    class B extends Api {}
    const { url } = await serve({ platform, controllers: [A, B], providers: [Users] });
    const statuses: unknown[] = [];
    for (const prefix of ['a', 'b', 'a', 'b']) {
      statuses.push((await call(`${url}/${prefix}/spel`, { 'x-user': 'ada' })).cacheStatus);
    }
    expect(statuses).toEqual([MISS, MISS, HIT, HIT]);
  });

  describe('with http: false', () => {
    const roots = {
      forRoot: () => CachingModule.forRoot({ http: false }),
      forRootAsync: () => CachingModule.forRootAsync({ http: false, useFactory: () => ({}) }),
    };

    it.each(Object.keys(roots))('is cached, with no header and no request (%s)', async (form) => {
      const requests = new Set<unknown>();
      @Controller()
      class Quiet {
        runs = 0;

        @Get(':id')
        @Cacheable({ key: ({ args: [id], request }) => (requests.add(request), id) })
        get(@Param('id') id: string) {
          return { run: ++this.runs };
        }
      }
      // An earlier app with the same controller must leave nothing behind.
      await serve({ platform, controllers: [Quiet] });
      const { url, get } = await serve({
        platform,
        caching: false,
        imports: [roots[form]()],
        controllers: [Quiet],
      });

      const reply = { status: 200, cacheStatus: null, body: { run: 1 } };
      expect([await call(`${url}/1`), await call(`${url}/1`)]).toEqual([reply, reply]);
      expect([...requests]).toEqual([undefined]);
      expect(get(Quiet).runs).toBe(1);
    });
  });

  it('runs every time, and reports no hit, with enabled: false', async () => {
    const { url } = await serve({
      platform,
      caching: { enabled: false },
      controllers: [Api],
      providers: [Users],
    });
    await call(`${url}/arguments/1`);
    expect(await call(`${url}/arguments/1`)).toEqual({
      status: 200,
      cacheStatus: null,
      body: { count: 1, id: '1' },
    });
  });
});
