import { compileFunction } from 'node:vm';
import { jest } from '@jest/globals';
import * as common from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as caching from 'nestjs-caching';
import * as changes from 'nestjs-caching/typeorm';
import * as typeorm from 'typeorm';
import DataLoader from 'dataloader';
import { pgChanges } from 'nestjs-caching/pg';
import pg from 'pg';
import { describeWith, findBinary } from '../support/servers/binary.js';
import { onPostgres, resetBlog } from '../tables/databases.js';
import ts from 'typescript';
import { boot, closeAfterTest } from '../support/app.js';
import { onTypeOrm } from '../tables/subjects.js';
import { COMPILER_OPTIONS, examplesOf } from './pages.js';

/** Gives the exports of the example that declares something. */
function loadExample(page: string, declaration: string) {
  const { code } = examplesOf(page).find((example) => example.code.includes(declaration))!;
  const { outputText } = ts.transpileModule(code, {
    compilerOptions: { ...COMPILER_OPTIONS, module: ts.ModuleKind.CommonJS, esModuleInterop: true },
  });
  const packages = {
    '@nestjs/common': common,
    'nestjs-caching': caching,
    'nestjs-caching/typeorm': changes,
    'nestjs-caching/pg': { pgChanges },
    typeorm,
    pg,
    dataloader: DataLoader,
  };
  const exports: any = {};
  compileFunction(outputText, ['require', 'exports'])((name) => packages[name], exports);
  return exports;
}

it("runs the guide's example, which caches and evicts", async () => {
  const { AppModule, UsersService, table } = loadExample('docs/guide.md', 'class AppModule');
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
  const { caching, PostsService } = loadExample('README.md', 'class PostsService');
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

async function onBlog(Service: any, db: any, changes: any) {
  const { get, manager } = await boot({
    caching: { defaults: { track: 'rows' }, changes: [changes] },
    providers: [{ provide: Service, useFactory: () => new Service(db) }],
  });
  return {
    service: get(Service),
    loads: () => manager.getCache(manager.cacheNames[0]).stats().loads,
  };
}

it("runs the guide's recipe for DataLoader", async () => {
  const { db, source } = await onTypeOrm('1');
  const { service, loads } = await onBlog(
    loadExample('docs/guide.md', 'class AuthorsService').AuthorsService,
    db,
    source(),
  );
  const names = async (ids: number[]) =>
    (await service.loader().loadMany(ids)).map((author) => author?.name);
  expect([await names([1, 2, 9]), await names([2, 1]), loads()]).toEqual([
    ['user', 'user', undefined],
    ['user', 'user'],
    1,
  ]);
  await db.getRepository('User').update(2, { name: 'Ada' });
  expect(await names([1, 2])).toEqual(['user', 'Ada']);
  await db.destroy();
});

it("runs the guide's recipe for a context with a transaction", async () => {
  const { db, source } = await onTypeOrm('1');
  const { service, loads } = await onBlog(
    loadExample('docs/guide.md', 'async own(').PostsService,
    db,
    source(),
  );
  const title = async (userId: number, manager = db.manager) =>
    (await service.own({ userId, manager }, 1))?.title;
  expect([await title(1), await title(1), await title(2), loads()]).toEqual([
    'title',
    'title',
    undefined,
    2,
  ]);
  await db.transaction(async (manager) => {
    await manager.getRepository('Post').update(1, { title: 'new' });
    expect(await title(1, manager)).toBe('new');
  });
  expect(await title(1)).toBe('new');
  await db.destroy();
});

describeWith(findBinary('initdb', 'postgresql'))('on PostgreSQL', () => {
  const { url } = onPostgres();

  it("runs the guide's first example, which follows rows", async () => {
    const { caching, UsersService } = loadExample('docs/guide.md', 'pgChanges(pg)');
    await resetBlog(url()!);
    const pool = new pg.Pool({ connectionString: url() });
    const { get, manager } = await boot({
      caching: false,
      imports: [caching],
      providers: [{ provide: UsersService, useFactory: () => new UsersService(pool) }],
    });
    const nameAfter = async (id: number) => (
      await pool.query("UPDATE users SET name = 'Ada' WHERE id = $1", [id]),
      (await get(UsersService).find(1)).name
    );
    expect([await nameAfter(3), await nameAfter(2), await nameAfter(1)]).toEqual([
      'user',
      'user',
      'Ada',
    ]);
    expect(manager.getCache('UsersService.find').stats().loads).toBe(2);
    await pool.end();
  });
});
