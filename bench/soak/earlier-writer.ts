/* A writer of release 1.1, in the driver's own process, which shares the apps' Redis and database. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type * as Nest from '@nestjs/core';
import type * as Caching from 'nestjs-caching';
import type * as TypeOrm from 'nestjs-caching/typeorm';
import { createClient } from 'redis';
import { DataSource } from 'typeorm';
import type { Urls } from './app.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export interface EarlierWriter {
  readonly name: string;
  rename(id: number, name: string): Promise<void>;
  stop(): Promise<void>;
}

export async function startEarlierWriter(urls: Urls): Promise<EarlierWriter> {
  mkdirSync(join(ROOT, '.servers'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.servers', 'release-'));
  execFileSync('tar', ['-xzf', join(ROOT, 'test/releases/nestjs-caching-1.1.0.tgz'), '-C', folder]);
  const require = createRequire(join(folder, 'package/package.json'));
  const { CacheManager, CachingModule, redisStore } = require('nestjs-caching') as typeof Caching;
  const { typeOrmChanges } = require('nestjs-caching/typeorm') as typeof TypeOrm;
  // Under tsx, `require` gives another copy of Nest than `import` does.
  const { NestFactory } = require('@nestjs/core') as typeof Nest;
  rmSync(folder, { recursive: true });

  const db = await new DataSource({ type: 'postgres', url: urls.DATABASE_URL }).initialize();
  const store = redisStore(() => createClient({ url: urls.REDIS_URL }), { prefix: 'sample' });
  const imports = [CachingModule.forRoot({ defaults: { store }, changes: [typeOrmChanges(db)] })];
  const app = await NestFactory.createApplicationContext(
    { module: class Earlier {}, imports },
    { logger: false, abortOnError: false },
  );
  const users = app.get(CacheManager).getCache('users');
  return {
    name: 'release 1.1',
    async rename(id, name) {
      await db.query('UPDATE users SET name = $1 WHERE id = $2', [name, id]);
      // In an outage the eviction is replayed later.
      await users.evict(id).catch(() => undefined);
    },
    stop: () => app.close().then(() => db.destroy()),
  };
}
