/* A TypeORM app on PostgreSQL, with users and their posts. */
import { CACHE_MANAGER, CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  applyDecorators,
  Controller,
  Get,
  Module,
  type ModuleMetadata,
  Param,
  Put,
  UseInterceptors,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import type { Cache } from 'cache-manager';
import { Cacheable, CacheEvict, CachingModule } from 'nestjs-caching';
import { postgresChangesSql } from 'nestjs-caching/postgres';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import { DataSource, EntitySchema } from 'typeorm';
import { startApp } from '../libraries.js';
import {
  type Contender,
  type Environment,
  type Figures,
  median,
  OURS,
  type Suite,
} from '../suite.js';
import { rate, skewed, TTL } from '../workload.js';

const USERS = 200;

interface User {
  id: number;
  version: number;
}

const Users = new EntitySchema<User>({
  name: 'users',
  columns: { id: { type: 'int', primary: true }, version: { type: 'int' } },
});
const Posts = new EntitySchema<{ id: number; title: string; author: User }>({
  name: 'posts',
  columns: { id: { type: 'int', primary: true }, title: { type: 'text' } },
  relations: { author: { type: 'many-to-one', target: 'users' } },
  indices: [{ columns: ['author'] }],
});

let databases = 0;

async function connect({
  postgresUrl: url,
  prefix,
}: Environment): Promise<[DataSource, schema: string]> {
  const schema = `${prefix}_${databases++}`;
  const db = await new DataSource({
    type: 'postgres',
    url,
    schema,
    entities: [Users, Posts],
  }).initialize();
  await db.query(`CREATE SCHEMA "${schema}"`);
  await db.synchronize();
  await db.query(`INSERT INTO "${schema}".users SELECT n, 0 FROM generate_series(0, ${USERS}) n`);
  await db.query(
    `INSERT INTO "${schema}".posts SELECT n, 'Post ' || n, n % ${USERS} FROM generate_series(1, ${25 * USERS}) n`,
  );
  return [db, schema];
}

interface Style {
  imports?: (db: DataSource) => ModuleMetadata['imports'];
  user?: MethodDecorator;
  posts?: MethodDecorator;
  write?: MethodDecorator;
  /** Whether the write deletes both URLs from cache-manager. */
  deletes?: boolean;
}

/** A read is stale if a newer write had returned before it began. */
async function serve(style: Style, share: number, environment: Environment): Promise<Contender> {
  const [db, schema] = await connect(environment);
  let queries = 0;
  const none = applyDecorators();
  @Controller()
  class Routes {
    @Get('users/:id')
    @(style.user ?? none)
    async user(@Param('id') id: string): Promise<unknown> {
      queries++;
      return db.getRepository(Users).findOneBy({ id: Number(id) });
    }

    @Get('posts/:id')
    @(style.posts ?? none)
    async posts(@Param('id') id: string): Promise<unknown> {
      queries++;
      return db
        .getRepository(Posts)
        .find({ where: { author: { id: Number(id) } }, relations: { author: true } });
    }

    @Put('users/:id')
    @(style.write ?? none)
    async write(@Param('id') id: string): Promise<unknown> {
      queries++;
      const sql = `UPDATE "${schema}".users SET version = version + 1 WHERE id = $1 RETURNING version`;
      const [[row]] = await db.query<[[User]]>(sql, [id]);
      if (style.deletes) await app.get<Cache>(CACHE_MANAGER).mdel([`/users/${id}`, `/posts/${id}`]);
      return row;
    }
  }
  @Module({ imports: style.imports?.(db), controllers: [Routes] })
  class BenchModule {}
  const app = await NestFactory.create<NestFastifyApplication>(BenchModule, new FastifyAdapter(), {
    logger: ['error'],
  });
  await app.init();

  const written = new Array<number>(USERS).fill(0);
  const drive = async (writes: number, duration: number): Promise<Figures> => {
    let [requests, stale] = [0, 0];
    queries = 0;
    const request = async (): Promise<void> => {
      const [id, dice] = [skewed(USERS), Math.random()];
      const least = written[id];
      const { body } = await app.inject({
        method: dice < writes ? 'PUT' : 'GET',
        url: `/${dice < 0.5 ? 'users' : 'posts'}/${id}`,
      });
      const version = Number((/"version":(\d+)/.exec(body) as string[])[1]);
      if (dice < writes) written[id] = Math.max(written[id], version);
      else if (version < least) stale++;
      requests++;
    };
    const perSecond = await rate(request, 16, duration);
    return {
      'requests a second': perSecond,
      'queries in 100 requests': (100 * queries) / requests,
      'stale answers, %': (100 * stale) / requests,
    };
  };
  // TypeORM takes many queries to warm up.
  await drive(0.05, 15_000);
  return { round: () => drive(share, 2_000) };
}

const intercepted = UseInterceptors(CacheInterceptor);
const STYLES: Record<string, Style> = {
  uncached: {},
  '@nestjs/cache-manager, with evictions': {
    imports: () => [CacheModule.register({ ttl: TTL })],
    user: intercepted,
    posts: intercepted,
    deletes: true,
  },
  [`${OURS}, with keys`]: {
    imports: () => [CachingModule.forRoot({ defaults: { ttl: TTL } })],
    user: Cacheable('users'),
    posts: Cacheable('posts'),
    write: CacheEvict(['users', 'posts']),
  },
  [`${OURS}, tracked`]: {
    imports: (db) => [
      CachingModule.forRoot({ defaults: { ttl: TTL, track: true }, changes: [typeOrmChanges(db)] }),
    ],
    user: Cacheable(),
    posts: Cacheable(),
  },
};

const writing = (oneIn: number): Suite => ({
  title: `A TypeORM app on PostgreSQL, caching in memory: 16 callers, half of them for a join, and one write in ${oneIn.toLocaleString('en')}`,
  rounds: 5,
  contenders: Object.fromEntries(
    Object.entries(STYLES).map(([name, style]) => [
      name,
      (environment: Environment) => serve(style, 1 / oneIn, environment),
    ]),
  ),
});

export const orm = writing(1_000);
export const busyOrm = writing(100);

/** They take turns call by call, since the differences are smaller than the machine's drift. */
export const tables: Suite = {
  title: 'What following tables costs, one caller: µs a statement',
  rounds: 5,
  contenders: {
    async 'TypeORM on PostgreSQL'(environment) {
      const [[plain], [followed], [notifying, schema]] = [
        await connect(environment),
        await connect(environment),
        await connect(environment),
      ];
      await notifying.query(postgresChangesSql([`${schema}.users`]));
      await startApp({
        imports: [
          CachingModule.forRoot({ defaults: { track: true }, changes: [typeOrmChanges(followed)] }),
        ],
      });
      const read = (db: DataSource) => (id: number) => db.getRepository(Users).findOneBy({ id });
      const write = (db: DataSource) => (id: number) =>
        db.getRepository(Users).update({ id }, { version: id });
      const calls = Object.entries({
        read: read(plain),
        'read, followed': read(followed),
        write: write(plain),
        'write, followed': write(followed),
        'write, with NOTIFY': write(notifying),
      });
      return {
        async round() {
          const times = calls.map((): number[] => []);
          for (let turn = 0; turn < 2_500; turn++) {
            const which = Math.floor(Math.random() * calls.length);
            const startedAt = performance.now();
            await calls[which][1](turn % USERS);
            times[which].push((performance.now() - startedAt) * 1_000);
          }
          return Object.fromEntries(calls.map(([name], index) => [name, median(times[index])]));
        },
      };
    },
  },
};
