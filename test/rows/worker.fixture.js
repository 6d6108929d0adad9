// One process of a fleet that tracks rows, on the built package. With `release`, it is release 1.1, which tracks tables.
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import { createClient } from 'redis';
import { DataSource } from 'typeorm';

const { url, redis, release, feed } = JSON.parse(process.argv[2]);
const load = release ? createRequire(`${release}/package.json`) : (name) => import(name);
const { CacheManager, CachingModule, redisStore } = await load('nestjs-caching');
const { typeOrmChanges } = await load('nestjs-caching/typeorm');

const db = await new DataSource({ type: 'postgres', url }).initialize();
const store = redis ? redisStore(() => createClient({ url: redis }), { timeout: '10s' }) : false;
const changes = [typeOrmChanges(db)];
if (feed)
  changes.push((await load('nestjs-caching/postgres')).postgresChanges(() => new pg.Client(url)));
const defaults = { store, ttl: '1h', track: release ? true : 'rows' };
const app = await NestFactory.createApplicationContext(
  {
    module: class App {},
    imports: [CachingModule.forRoot({ defaults, changes })],
  },
  { logger: false },
);
const cache = app.get(CacheManager).getCache('counters');

const commands = {
  read: (id) =>
    cache.getOrLoad(id, async () => {
      const [{ version }] = await db.query('SELECT version FROM counters WHERE id = $1', [id]);
      // Some loads outlast a whole write by another process.
      if (Math.random() < 0.25) await sleep(20 * Math.random());
      return version;
    }),
  async write(id) {
    const bump = (on) =>
      on.query('UPDATE counters SET version = version + 1 WHERE id = $1 RETURNING version', [id]);
    return (await (id % 2 === 0 ? bump(db) : db.transaction(bump)))[0][0].version;
  },
  stats: () => cache.stats(),
};

process.on('disconnect', () => process.exit());
process.on('message', async ({ call, method, args }) =>
  process.send({ call, result: await commands[method](...args) }),
);
while (cache.health().status !== 'up') await sleep(20);
process.send({ call: 0 });
