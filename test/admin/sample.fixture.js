// A second process of the sample app, on the built package. It is compiled to a folder of its own, which other tests do not share.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { NestFactory } from '@nestjs/core';
import ts from 'typescript';

mkdirSync('.servers', { recursive: true });
const folder = mkdtempSync(resolve('.servers', 'sample-'));
const compilerOptions = {
  module: 'ES2022',
  target: 'ES2022',
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};
for (const name of readdirSync('sample-app', { recursive: true }).filter((each) =>
  /(?<!\.d)\.ts$/.test(each),
)) {
  const file = join(folder, name.replace(/ts$/, 'js'));
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(
    file,
    ts.transpile(readFileSync(join('sample-app', name), 'utf8'), compilerOptions),
  );
}
const { AppModule } = await import(join(folder, 'app.module.js'));
rmSync(folder, { recursive: true });

const app = await NestFactory.create(AppModule, { logger: false });
await app.listen(0, '127.0.0.1');
process.on('disconnect', () => process.exit());
process.send(await app.getUrl());
