import { Controller, Get, Param, ParseIntPipe } from '@nestjs/common';
import { argsKey, Cacheable } from 'nestjs-caching';
import { nextRun, ScopedService } from './providers.js';

@Controller('pages')
export class PagesController {
  @Get(':id')
  @Cacheable('pages', {
    key: ({ args, request }) => argsKey(...args, request.headers['accept-language']),
  })
  async show(@Param('id', ParseIntPipe) id: number): Promise<object> {
    return { id, run: nextRun() };
  }
}

/** Request-scoped, through what it injects. */
@Controller('scoped')
export class ScopedController {
  constructor(private readonly service: ScopedService) {}

  @Get('provider')
  provider(): Promise<number> {
    return this.service.read();
  }

  @Get('handler')
  @Cacheable('pages')
  async handler(): Promise<number> {
    return nextRun();
  }
}
