import type { AddressInfo } from 'node:net';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  applyDecorators,
  Controller,
  Get,
  Module,
  type ModuleMetadata,
  Param,
  UseInterceptors,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import { Cacheable, CachingModule } from 'nestjs-caching';
import { type Contender, OURS, type Suite } from '../suite.js';
import { KEYS, row, type Row, TTL } from '../workload.js';

async function serve(
  imports: ModuleMetadata['imports'],
  caching?: MethodDecorator,
): Promise<Contender> {
  let runs = 0;
  @Controller('users')
  class Users {
    @Get(':id')
    @(caching ?? applyDecorators())
    async find(@Param('id') id: string): Promise<Row> {
      runs++;
      return await Promise.resolve(row(Number(id)));
    }
  }
  @Module({ imports, controllers: [Users] })
  class BenchModule {}
  const app = await NestFactory.create<NestFastifyApplication>(BenchModule, new FastifyAdapter(), {
    logger: ['error'],
  });
  await app.listen(0, '127.0.0.1');
  return {
    port: (app.getHttpServer().address() as AddressInfo).port,
    // A peer may run the handler for each of the first requests that overlap.
    round: () =>
      caching && runs > 2 * KEYS
        ? Promise.reject(new Error('The route is not cached.'))
        : Promise.resolve({}),
  };
}

const root = (http: boolean): ModuleMetadata['imports'] => [
  CachingModule.forRoot({ http, defaults: { ttl: TTL } }),
];

export const http: Suite = {
  title: 'A trivial Fastify route, 32 connections',
  rounds: 81,
  launches: 3,
  pairs: [
    [OURS, "Nest's CacheInterceptor"],
    [`${OURS}, http: false`, 'bare route'],
  ],
  contenders: {
    'bare route': () => serve([]),
    [`${OURS}, http: false`]: () => serve(root(false), Cacheable()),
    [OURS]: () => serve(root(true), Cacheable()),
    "Nest's CacheInterceptor": () =>
      serve([CacheModule.register({ ttl: TTL })], UseInterceptors(CacheInterceptor)),
    'uncached route, under our interceptor': () => serve(root(true)),
  },
};
