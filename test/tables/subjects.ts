import { createRequire } from 'node:module';
import { Injectable } from '@nestjs/common';
import {
  Cacheable,
  type CacheOptions,
  type CachingModuleOptions,
  type ChangeSource,
} from 'nestjs-caching';
import { prismaChanges } from 'nestjs-caching/prisma';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import * as typeorm1 from 'typeorm';
import * as typeorm03 from 'typeorm03';
import { boot } from '../support/app.js';
import { generatePrisma, type PrismaVersion } from '../support/prisma/client.js';
import { blogIn, entitiesOf, prismaWork, typeOrmWork } from './blog.fixture.js';
import { type Dialect, dialectOf, resetBlog } from './databases.js';

const require = createRequire(import.meta.url);

/** An ORM's client on a fresh blog. */
export interface Subject {
  db: any;
  source: () => ChangeSource;
  work: {
    reads: Record<string, any>;
    writes: Record<string, any>;
    /** Runs a statement that gives no rows. */
    query: (db: any, sql: string) => Promise<any>;
  };
  rows: (db: any, sql: string) => Promise<any>;
  /** `isolation` is as SQL spells it. */
  transaction: (db: any, work: (tx: any) => unknown, isolation?: string) => Promise<any>;
  /** Takes a connection out of the pool, to be used in place of `db`. */
  connect?: () => { release(): Promise<void> };
  /** The folder of a Prisma client. */
  prisma?: string;
  /** Makes another Prisma client of the same class, or of a subclass. */
  another?: (extend?: (Client: any) => any) => any;
  /** Marks the transactions of a source that cannot see who is in them. The harness sets it. */
  mark?: (work: () => Promise<unknown>) => Promise<unknown>;
  close(): Promise<unknown>;
}

export interface ClientOptions {
  poolSize?: number;
  /** After so many milliseconds the client gives up on a statement, and the server does not. */
  timeout?: number;
}

/** A source of changes, with the ORM that it follows. `use` is called once for its suite. */
export interface SourceUnderTest {
  name: string;
  /** Whether its subjects have `connect`. */
  lendsConnections: boolean;
  /** Whether it can delay an answer only while the caller still has the connection. */
  isDriver?: boolean;
  use(dialect: Dialect): (url?: string, options?: ClientOptions) => Promise<Subject>;
}

export function dataSourceOn(version: '0.3' | '1', url?: string, options: object = {}) {
  const typeorm: any = version === '1' ? typeorm1 : typeorm03;
  const type = { postgres: 'postgres', mysql: 'mysql', sqlite: 'sqljs' }[dialectOf(url)];
  const entities = entitiesOf(typeorm, type === 'postgres' ? 'timestamp' : 'datetime');
  return new typeorm.DataSource({
    type,
    url,
    entities,
    ...(type === 'mysql' && { multipleStatements: true }),
    ...options,
  });
}

/** With no URL, it is on sql.js. */
export async function onTypeOrm(
  version: '0.3' | '1',
  url?: string,
  { poolSize, timeout }: ClientOptions = {},
): Promise<Subject> {
  const dialect = dialectOf(url);
  const timeouts =
    dialect === 'mysql'
      ? { enableQueryTimeout: true, maxQueryExecutionTime: timeout, logger: 'debug' }
      : { extra: { query_timeout: timeout } };
  if (url) await resetBlog(url);
  const db = await dataSourceOn(version, url, { poolSize, ...(timeout && timeouts) }).initialize();
  if (!url) for (const sql of Object.values(blogIn(dialect)).flat()) await db.query(sql);
  return {
    db,
    source: () => typeOrmChanges(db),
    work: typeOrmWork(dialect),
    rows: (on, sql) => on.query(sql),
    transaction: (on, work, isolation) =>
      isolation ? on.transaction(isolation, work) : on.transaction(work),
    connect: () => db.createQueryRunner(),
    close: async () => db.isInitialized && db.destroy(),
  };
}

export const typeOrm = (version: '0.3' | '1'): SourceUnderTest => ({
  name: `TypeORM ${version}`,
  lendsConnections: true,
  use: () => (url, options) => onTypeOrm(version, url, options),
});

/** libSQL takes the place of better-sqlite3, which would have to be compiled. It lacks `bind`, and its `run` leaves a statement with rows unfinished. */
function sqliteAdapter() {
  const path = require.resolve('@prisma/adapter-better-sqlite3');
  const Sqlite = createRequire(path)('better-sqlite3');
  Object.getPrototypeOf(new Sqlite(':memory:').prepare('SELECT 1')).bind = function (
    args: unknown[],
  ) {
    const { run, all } = this;
    return Object.assign(this, {
      run: () => (this.reader ? { changes: all.call(this, args).length } : run.call(this, args)),
      all: () => all.call(this, args),
    });
  };
  return new (require(path).PrismaBetterSqlite3)({ url: ':memory:' });
}

export const prisma = (
  version: PrismaVersion,
  models = 'test/tables/blog.prisma',
): SourceUnderTest => ({
  name: `Prisma ${version}`,
  lendsConnections: false,
  use(dialect) {
    let generated: Awaited<ReturnType<typeof generatePrisma>>;
    const provider = dialect === 'postgres' ? 'postgresql' : dialect;
    beforeAll(async () => void (generated = await generatePrisma(models, version, provider)));
    afterAll(() => generated.remove());
    return async (url, { poolSize, timeout } = {}) => {
      const adapter = () => {
        if (url === undefined) return sqliteAdapter();
        if (dialect === 'postgres')
          return new generated.PrismaPg({
            connectionString: url,
            max: poolSize,
            query_timeout: timeout,
          });
        const { hostname: host, port, username: user } = new URL(url);
        return new (require('@prisma/adapter-mariadb').PrismaMariaDb)({
          host,
          port: Number(port),
          user,
          database: 'blog',
          connectionLimit: poolSize ?? 5,
        });
      };
      const clients: any[] = [];
      const another = (extend = (Client: any) => Client) => {
        clients.push(
          new (extend(generated.PrismaClient))({
            adapter: adapter(),
            transactionOptions: { timeout: 60_000, maxWait: 60_000 },
          }),
        );
        return clients.at(-1);
      };
      if (url) await resetBlog(url);
      const db = another();
      if (!url)
        for (const sql of Object.values(blogIn(dialect)).flat()) await db.$executeRawUnsafe(sql);
      const camelCase = (level?: string) =>
        level?.toLowerCase().replace(/(?:^| )(.)/g, (_, first) => first.toUpperCase());
      return {
        db,
        source: () => prismaChanges(db),
        work: prismaWork(dialect),
        rows: (on, sql) => on.$queryRawUnsafe(sql),
        transaction: (on, work, isolation) =>
          on.$transaction(work, { isolationLevel: camelCase(isolation) }),
        prisma: generated.folder,
        another,
        close: () => Promise.all(clients.map((client) => client.$disconnect())),
      };
    };
  },
});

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
