import { compileFunction } from 'node:vm';
import { jest } from '@jest/globals';
import * as common from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as caching from 'nestjs-caching';
import ts from 'typescript';
import { closeAfterTest } from '../support/app.js';
import { COMPILER_OPTIONS, examplesOf } from './pages.js';

/** Gives the exports of the README's first example, and the table that stands for its database. */
function loadExample() {
  const { outputText } = ts.transpileModule(`${examplesOf('README.md')[0].code}export { table };`, {
    compilerOptions: { ...COMPILER_OPTIONS, module: ts.ModuleKind.CommonJS },
  });
  const packages = { '@nestjs/common': common, 'nestjs-caching': caching };
  const exports: any = {};
  compileFunction(outputText, ['require', 'exports'])((name) => packages[name], exports);
  return exports;
}

it("runs the README's example, which caches and evicts", async () => {
  const { AppModule, UsersService, table } = loadExample();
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

  await users.remove(7);
  expect(await users.find(7)).toBeUndefined();
  expect(reads).toHaveBeenCalledTimes(3);
});
