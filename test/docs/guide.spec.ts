import { compileFunction } from 'node:vm';
import { jest } from '@jest/globals';
import * as common from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as caching from 'nestjs-caching';
import * as changes from 'nestjs-caching/typeorm';
import * as typeorm from 'typeorm';
import ts from 'typescript';
import { boot, closeAfterTest } from '../support/app.js';
import { onTypeOrm } from '../tables/subjects.js';
import { COMPILER_OPTIONS, examplesOf } from './pages.js';

/** Gives the exports of a page's first example. */
function loadExample(page: string) {
  const { outputText } = ts.transpileModule(examplesOf(page)[0].code, {
    compilerOptions: { ...COMPILER_OPTIONS, module: ts.ModuleKind.CommonJS },
  });
  const packages = {
    '@nestjs/common': common,
    'nestjs-caching': caching,
    'nestjs-caching/typeorm': changes,
    typeorm,
  };
  const exports: any = {};
  compileFunction(outputText, ['require', 'exports'])((name) => packages[name], exports);
  return exports;
}

it("runs the guide's example, which caches and evicts", async () => {
  const { AppModule, UsersService, table } = loadExample('docs/guide.md');
  const app = await NestFactory.createApplicationContext(AppModule, {
    logger: false,
    abortOnError: false,
  });
  const users = closeAfterTest(app).get(UsersService);
  const reads = jest.spyOn(table, 'get');
  const ada = { id: 7, name: 'Ada' };
  table.set(7, ada);

  expect(await Promise.all([users.find(7), users.find(7)])).toEqual([ada, ada]);
  expect(await users.find(7)).toEqual(ada);
  expect(reads).toHaveBeenCalledTimes(1);

  await users.save({ id: 7, name: 'Grace' });
  expect(await users.find(7)).toEqual({ id: 7, name: 'Grace' });
  expect(reads).toHaveBeenCalledTimes(2);
});

it("runs the README's example, which needs no eviction", async () => {
  const { caching, PostsService } = loadExample('README.md');
  const { db } = await onTypeOrm('1');
  const providers = [{ provide: typeorm.DataSource, useValue: db }];
  const { get, manager } = await boot({
    caching: false,
    imports: [
      { module: class Database {}, global: true, providers, exports: [typeorm.DataSource] },
      caching,
    ],
    providers: [{ provide: PostsService, useFactory: () => new PostsService(db) }],
  });
  const name = async () => (await get(PostsService).byAuthor(1))[0].author.name;

  expect([await name(), await name()]).toEqual(['user', 'user']);
  await db.getRepository('User').update(1, { name: 'Ada' });
  expect(await name()).toBe('Ada');
  expect(manager.getCache('PostsService.byAuthor').stats().loads).toBe(2);
  await db.destroy();
});
