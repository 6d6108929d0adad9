import { CACHE_MANAGER, CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, UseInterceptors } from '@nestjs/common';
import { Cacheable } from 'nestjs-caching';
import { serve } from '../support/app.js';
import { call } from './helpers.js';

@Controller()
class Routes {
  runs = 0;

  @Get('theirs')
  @UseInterceptors(CacheInterceptor)
  theirs() {
    return { run: ++this.runs };
  }

  @Get('ours')
  @Cacheable()
  ours() {
    return { run: ++this.runs };
  }
}

it('works beside @nestjs/cache-manager, and neither clears the other', async () => {
  const { url, get, manager } = await serve({
    imports: [CacheModule.register({ isGlobal: true })],
    controllers: [Routes],
  });
  const runs = async () => [
    (await call(`${url}/theirs`)).body.run,
    (await call(`${url}/ours`)).body.run,
  ];

  expect(await runs()).toEqual([1, 2]);
  expect(await runs()).toEqual([1, 2]);
  await manager.clearAll();
  expect(await runs()).toEqual([1, 3]);
  await get(CACHE_MANAGER).clear();
  expect(await runs()).toEqual([4, 3]);
});
