import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

const MAIN = `
  import { NestFactory } from '@nestjs/core';
  import { CachingModule } from '${pathToFileURL(resolve('dist/esm/index.js')).href}';
  await NestFactory.createApplicationContext(CachingModule.forRoot(), { abortOnError: false, logger: false })
    .catch(({ code, message }) => console.log(code, message));
`;

it('says that there are two copies of Nest, if the app runs on another than ours', async () => {
  // Inside node_modules, so that the copy finds the packages that it needs.
  mkdirSync('node_modules/.cache', { recursive: true });
  const app = mkdtempSync('node_modules/.cache/app-');
  try {
    cpSync('node_modules/@nestjs/core', join(app, 'node_modules/@nestjs/core'), {
      recursive: true,
    });
    writeFileSync(join(app, 'main.mjs'), MAIN);
    const { stdout } = await promisify(execFile)(process.execPath, [join(app, 'main.mjs')]);
    expect(stdout).toMatch(/^INVALID_OPTION There are two copies of @nestjs\/core/);
  } finally {
    rmSync(app, { recursive: true });
  }
});
