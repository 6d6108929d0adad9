// A second process on the built package. It reads without pause, and answers with what its cache gives.
import { createRequire } from 'node:module';
import { NestFactory } from '@nestjs/core';
import { CacheManager, CachingModule, redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { entitiesOf, prismaWork, typeOrmWork } from './blog.fixture.js';

const { url, redis, prisma } = JSON.parse(process.argv[2]);
let db, source;
if (prisma) {
  const { prismaChanges } = await import('nestjs-caching/prisma');
  const require = createRequire(`${prisma}/`);
  const adapter = new (require('@prisma/adapter-pg').PrismaPg)({ connectionString: url });
  db = new (require('./client').PrismaClient)({ adapter });
  source = prismaChanges(db);
} else {
  const typeorm = await import('typeorm');
  db = await new typeorm.DataSource({
    type: 'postgres',
    url,
    entities: entitiesOf(typeorm, 'timestamp'),
  }).initialize();
  source = (await import('nestjs-caching/typeorm')).typeOrmChanges(db);
}
const store = redisStore(() => createClient({ url: redis }), { timeout: '10s' });
const app = await NestFactory.createApplicationContext(
  {
    module: class App {},
    imports: [
      CachingModule.forRoot({ defaults: { store, ttl: '1h', track: true }, changes: [source] }),
    ],
  },
  { logger: false },
);
const cache = app.get(CacheManager).getCache('reads');
const { reads } = prisma ? prismaWork('postgres') : typeOrmWork('postgres');
const readAll = () =>
  Promise.all(
    Object.entries(reads).map(([name, read]) =>
      cache.getOrLoad(name, async () => JSON.stringify((await read(db)) ?? null)),
    ),
  );

process.on('disconnect', () => process.exit());
process.on('message', async () => process.send(await readAll()));
process.send('ready');
// PostgreSQL may pick a reader to end a deadlock with a TRUNCATE.
for (;;) await readAll().catch(() => undefined);
