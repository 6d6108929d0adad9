import { Injectable } from '@nestjs/common';
import {
  Cacheable,
  type CacheOptions,
  type CachingModuleOptions,
  type ChangeSource,
} from 'nestjs-caching';
import { observePrisma, prismaChanges } from 'nestjs-caching/prisma';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import pg from 'pg';
import * as typeorm1 from 'typeorm';
import * as typeorm03 from 'typeorm03';
import { boot } from '../support/app.js';
import { generatePrisma, type PrismaVersion } from '../support/prisma/client.js';
import { DDL, entitiesOf, prismaWork, REFILL, typeOrmWork } from './blog.fixture.js';

export interface Subject {
  db: any;
  source: () => ChangeSource;
  work: {
    reads: Record<string, any>;
    writes: Record<string, any>;
    query: (db: any, sql: string) => Promise<any>;
  };
  /** The folder of a Prisma client. */
  prisma?: string;
  Service?: any;
  close(): Promise<unknown>;
}

export async function runSql(url: string, ...statements: string[]) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    let result;
    for (const sql of statements) result = await client.query(sql);
    return result!.rows;
  } finally {
    await client.end();
  }
}

export const resetBlog = (url: string) =>
  runSql(url, 'DROP SCHEMA public CASCADE; CREATE SCHEMA public', ...DDL, ...REFILL);

/** With no URL, it is on sql.js. */
export async function onTypeOrm(version: '0.3' | '1', url?: string): Promise<Subject> {
  const typeorm: any = version === '1' ? typeorm1 : typeorm03;
  const entities = entitiesOf(typeorm, url ? 'timestamp' : 'datetime');
  const db = await new typeorm.DataSource({
    ...(url ? { type: 'postgres', url } : { type: 'sqljs' }),
    entities,
  }).initialize();
  if (url) await resetBlog(url);
  else for (const sql of [...DDL, ...REFILL]) await db.query(sql);
  return {
    db,
    source: () => typeOrmChanges(db),
    work: typeOrmWork(url !== undefined),
    close: () => db.destroy(),
  };
}

/** Generates the client once for the file. */
export function usePrisma(version: PrismaVersion) {
  let generated: Awaited<ReturnType<typeof generatePrisma>>;
  beforeAll(
    async () => void (generated = await generatePrisma('test/tables/blog.prisma', version)),
  );
  afterAll(() => generated.remove());
  return async (url: string): Promise<Subject> => {
    class PrismaService extends generated.PrismaClient {
      constructor() {
        super({ adapter: new generated.PrismaPg({ connectionString: url }) });
        return observePrisma(this);
      }

      onModuleDestroy() {
        return this.$disconnect();
      }
    }
    await resetBlog(url);
    const db = new PrismaService();
    return {
      db,
      source: () => prismaChanges(db),
      work: prismaWork(),
      prisma: generated.folder,
      Service: PrismaService,
      close: () => db.onModuleDestroy(),
    };
  };
}

@Injectable()
export class Reads {
  readonly runs: string[] = [];

  /** It returns the ORM's own promise, which may be lazy. */
  @Cacheable('reads', { key: '#p0' })
  of(name: string, read: () => PromiseLike<any>): Promise<any> {
    this.runs.push(name);
    return read() as Promise<any>;
  }
}

export async function appOn(
  { source }: Pick<Subject, 'source'>,
  defaults: CacheOptions = {},
  more: CachingModuleOptions = {},
) {
  const app = await boot({
    caching: { defaults: { ttl: '1h', track: true, ...defaults }, changes: [source()], ...more },
    providers: [Reads],
  });
  const errors: unknown[] = [];
  app.manager.on('error', ({ error }) => errors.push(error));
  return { ...app, errors, reads: app.get(Reads) };
}
