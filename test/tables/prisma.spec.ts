/* What only Prisma's source has to get right. The rest is in contract/. */
import { createRequire } from 'node:module';
import { CachingModule } from 'nestjs-caching';
import { observePrisma, prismaChanges } from 'nestjs-caching/prisma';
import { readModels } from '../../lib/integrations/prisma/models.js';
import { effectOfOperation } from '../../lib/integrations/prisma/operations.js';
import { Database } from '../../lib/sql/database.js';
import { boot } from '../support/app.js';
import { FAILURE, NAME, outsider, useHarness } from './contract/harness.js';
import { onPostgres } from './databases.js';
import { prisma, Reads } from './subjects.js';

const { readReplicas } = createRequire(import.meta.url)('@prisma/extension-read-replicas');
const database = onPostgres();

describe.each([6, 7] as const)('Prisma %i', (version) => {
  const { start, open, follow } = useHarness(prisma(version), database);

  it('voids nothing for a batch that fails', async () => {
    const { name, rename, reads, db } = await start();
    await name();
    await expect(
      db.$transaction([rename(), db.tag.create({ data: { id: 1, name: 'twice' } })]),
    ).rejects.toMatchObject({ code: 'P2002' });
    expect([await name(), reads.runs.length]).toEqual(['team', 1]);
  });

  it('takes an argument with toJSON as Prisma does', async () => {
    const { db, read } = await start();
    const data: any = { toJSON: () => ({ name: 'new' }) };
    data.data = data;
    await read(NAME);
    await db.team.update({ where: { id: 1 }, data });
    expect(await read(NAME)).toEqual([{ name: 'new' }]);
  });

  it('works under further extensions', async () => {
    const { name, transaction, db } = await start();
    const extended = db.$extends({
      model: {
        team: {
          shout(this: any) {
            return this.updateMany({ data: { name: 'HEY' } });
          },
        },
      },
    });
    await name();
    await transaction((tx) => tx.team.shout(), extended);
    expect(await name()).toBe('HEY');
  });

  it.each([false, true])(
    'follows a service with private members, with observePrisma or not: %s',
    async (isObserved) => {
      const service = (await open()).another!(
        (Client) =>
          class PrismaService extends Client {
            readonly #table = 'comment';

            constructor(options: object) {
              super(options);
              if (isObserved) return observePrisma(this);
            }

            count() {
              return this[this.#table].count();
            }
          },
      );
      const Service = service.constructor;
      const { get } = await boot({
        caching: false,
        imports: [
          {
            module: class Database {},
            global: true,
            providers: [{ provide: Service, useValue: service }],
            exports: [Service],
          },
          CachingModule.forRootAsync({
            inject: [Service],
            useFactory: (prisma) => ({
              defaults: { track: true },
              changes: [prismaChanges(prisma)],
            }),
          }),
        ],
        providers: [Reads],
      });
      const count = () => get(Reads).of('count', () => get(Service).count());
      expect([await count(), await count(), get(Reads).runs]).toEqual([3, 3, ['count']]);
      await get(Service).user.deleteMany();
      expect(await count()).toBe(0);
    },
  );

  it('says what is missing', () => {
    expect(() => prismaChanges({})).toThrow('observePrisma()');
    expect(() => observePrisma({})).toThrow('a PrismaClient');
  });

  it('follows the client that observePrisma was given', async () => {
    const subject = await open();
    const { name, rename } = await follow({
      ...subject,
      source: () => prismaChanges(observePrisma(subject.db)),
    });
    await name();
    await rename();
    expect(await name()).toBe('new');
  });

  it('sees what an extension makes of a query', async () => {
    const subject = await open();
    const inner = subject.db;
    const db = inner.$extends({
      query: {
        user: {
          delete: ({ args }: any) => inner.team.update({ ...args, data: { name: 'deleted' } }),
        },
        comment: {
          count: ({ query }: any) =>
            query({ where: { post: { author: { team: { name: 'team' } } } } }),
        },
      },
    });
    const { reads } = await follow({ ...subject, source: () => prismaChanges(db) });
    const count = () => reads.of('count', () => db.comment.count());
    expect([await count(), await count(), reads.runs.length]).toEqual([3, 3, 1]);
    await db.user.delete({ where: { id: 1 } });
    expect(await count()).toBe(2);
  });

  it('caches a load that sets a variable for its own batch', async () => {
    const { reads, db, warnings } = await start();
    const count = () =>
      reads.of(
        'count',
        async () =>
          (
            await db.$transaction([
              db.$executeRaw`SELECT set_config('app.user', ${'a'}, TRUE)`,
              db.tag.count(),
            ])
          )[1],
      );
    expect([await count(), await count(), reads.runs.length, warnings()]).toEqual([3, 3, 1, []]);
  });

  it('runs uncached, and says so, if queries do not reach its patch', async () => {
    const subject = await open();
    const handler = subject.db._requestHandler;
    handler.request = handler.request.bind(handler);
    const { name, rename, warnings } = await follow(subject);
    await name();
    await rename();
    expect([await name(), warnings()]).toEqual([
      'new',
      [expect.stringMatching(/cannot see.*run uncached/)],
    ]);
  });

  if (version === 6) return;

  it('follows the reads that go to a replica', async () => {
    const subject = await open();
    const db = subject.db.$extends(readReplicas({ replicas: [subject.another!()] }));
    const { reads, rename } = await follow({ ...subject, db, source: () => prismaChanges(db) });
    const name = async () =>
      (await reads.of('team', () => db.team.findUnique({ where: { id: 1 } }))).name;
    expect([await name(), await name(), reads.runs.length]).toEqual(['team', 'team', 1]);
    await rename();
    expect(await name()).toBe('new');
  });

  it('follows savepoints', async () => {
    const { name, rename, transaction, manager } = await start();
    const cache = manager.getCache('plain');
    await name();
    await transaction(async (outer) => {
      await transaction(async (tx) => (await rename(tx), cache.put('kept', 1)), outer);
      await expect(
        transaction(async () => Promise.reject((await cache.put('undone', 1), FAILURE)), outer),
      ).rejects.toBe(FAILURE);
      expect(await outsider(() => Promise.all([name(), cache.has('kept')]))).toEqual([
        'team',
        false,
      ]);
    });
    expect([await name(), await cache.has('kept'), await cache.has('undone')]).toEqual([
      'new',
      true,
      false,
    ]);
  });
});

// Prisma's engine for MongoDB is a download, so these go without a client.
it.each([
  [
    'a key that is set to false',
    `model Shop {
      open Boolean @unique
      signs Sign[]
    }
    model Sign {
      open Boolean
      shop Shop @relation(fields: [open], references: [open])
    }`,
    { open: false },
  ],
  [
    "a connect between MongoDB's lists of ids",
    `model Shop {
      signIds String[]
      signs Sign[] @relation(fields: [signIds], references: [id])
    }
    model Sign {
      shopIds String[]
      shops Shop[] @relation(fields: [shopIds], references: [id])
    }`,
    { signs: { connect: { id: 'a' } } },
  ],
])('voids both tables for %s', (_, schema, data) => {
  const [models, description] = readModels(schema);
  const database = new Database(
    { dialect: 'standard', models: () => description },
    undefined as never,
  );
  const effect = effectOfOperation(database, models.get('Shop')!, {
    action: 'update',
    args: { data },
  })!;
  expect(effect.writes.toSorted()).toEqual(['*', 'Shop', 'Sign']);
});
