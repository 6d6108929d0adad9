/* Compares every hit with the database, over generated operations of Prisma. */
import { describeWith } from '../support/servers/binary.js';
import { findMariaDb } from '../support/servers/mariadb.js';
import { type Harness, useHarness } from '../tables/contract/harness.js';
import { onMariaDb, onPostgres, SQLITE } from '../tables/databases.js';
import { prisma } from '../tables/subjects.js';
import { HITS } from './differential.js';
import { failsWithout, KINDS } from './mutations.js';
import { type Operation, Operations, shopTables } from './prisma-arguments.js';

const SHOP = 'test/rows/shop.prisma';

async function startShop({ open, follow, dialect }: Harness) {
  const serial = { postgres: 'serial', mysql: 'int AUTO_INCREMENT', sqlite: 'integer' }[dialect];
  const tables = shopTables(serial).map((sql) =>
    dialect === 'mysql' ? sql.replaceAll('"', '`') : sql,
  );
  const subject = await open();
  for (const sql of tables) await subject.work.query(subject.db, sql);
  return follow(subject, { track: 'rows' });
}

function send(db: any, [model, action, args, fluent]: Operation): Promise<unknown> {
  const query = db[model][action](args);
  return fluent ? query[fluent[0]](fluent[1]) : query;
}

async function generated(harness: Harness, wanted: number) {
  const { db, reads, errors, warnings } = await startShop(harness);
  const count = { hits: 0, loads: 0, writes: 0, refused: 0 };
  const ask = async (operation: Operation) => JSON.stringify(await send(db, operation));
  for (let seed = Number(process.env.ROW_SEED ?? 1); count.hits < wanted; seed++) {
    const operations = new Operations(seed);
    const queries = Array.from({ length: 50 }, () => operations.read());
    for (let step = 0; step < 150; step++) {
      const written = operations.write();
      count.writes++;
      const isDone = await send(db, written).then(
        () => true,
        (error) =>
          error.name.startsWith('PrismaClient') || error.name === 'DriverAdapterError'
            ? void count.refused++
            : Promise.reject(error as Error),
      );
      if (step < 30 || !isDone) continue;
      const compare = async (query: Operation, index: number) => {
        let isHit = true;
        const cached = await reads.of(`${seed} ${index}`, () => ((isHit = false), ask(query)));
        const truth = isHit ? await ask(query) : cached;
        count[isHit ? 'hits' : 'loads']++;
        if (cached !== truth)
          throw new Error(
            `Stale: ${JSON.stringify({ seed, written, query })}\n${cached}\n${truth}`,
          );
      };
      for (const [index, query] of queries.entries()) await compare(query, index);
    }
  }
  expect([...errors, ...warnings()]).toEqual([]);
  expect(count.refused).toBeLessThan(0.75 * count.writes);
  expect(count.hits / (count.hits + count.loads)).toBeGreaterThan(0.25);
  if (process.env.ROW_HITS) process.stdout.write(`${harness.dialect}: ${JSON.stringify(count)}\n`);
}

describe.each([6, 7] as const)('Prisma %i on PostgreSQL', (version) => {
  const harness = useHarness(prisma(version, SHOP), onPostgres());

  it('is never stale', () => generated(harness, HITS / 4), 3_600_000);

  it('follows a create that has no data', async () => {
    const { db, reads } = await startShop(harness);
    const counts = [];
    for (const args of [undefined, {}, { select: { id: true } }, { data: {} }]) {
      await db.cart.create(args);
      counts.push(await reads.of('carts', () => db.cart.count()));
    }
    expect(counts).toEqual([1, 2, 3, 4]);
  });

  const member = (id: number): Operation => [
    'member',
    'update',
    { where: { id }, data: { size: 2 } },
  ];
  const team = (id: number): Operation => ['team', 'update', { where: { id }, data: { size: 2 } }];
  const hire = (id: number): Operation => [
    'team',
    'update',
    { where: { id }, data: { members: { create: { id: 10 + id } } } },
  ];
  const learn = (id: number): Operation => [
    'member',
    'update',
    { where: { id }, data: { skills: { connect: { id: 1 } } } },
  ];
  const vote = (memberId: number): Operation => [
    'vote',
    'createMany',
    { data: [{ memberId, round: 1 }] },
  ];
  it.each<[string, Operation, keeps: Operation, voids: Operation]>([
    ['by id', ['member', 'findUnique', { where: { id: 1 } }], member(2), member(1)],
    [
      'by a mapped unique field',
      ['member', 'findUnique', { where: { nick: 'n1' } }],
      member(2),
      member(1),
    ],
    [
      'by a compound key',
      ['vote', 'findUnique', { where: { memberId_round: { memberId: 1, round: 1 } } }],
      vote(2),
      vote(1),
    ],
    [
      'with an included row',
      ['member', 'findUnique', { where: { id: 1 }, include: { team: true } }],
      team(2),
      team(1),
    ],
    [
      'with an included list',
      ['team', 'findUnique', { where: { code: 'c1' }, include: { members: true } }],
      hire(2),
      hire(1),
    ],
    [
      'in the fluent form',
      ['team', 'findUnique', { where: { id: 1 } }, ['members', {}]],
      member(2),
      member(1),
    ],
    ['by a relation', ['member', 'findMany', { where: { team: { id: 1 } } }], hire(2), hire(1)],
    [
      'with a count',
      [
        'member',
        'findUnique',
        { where: { id: 1 }, select: { _count: { select: { votes: true } } } },
      ],
      vote(2),
      vote(1),
    ],
    ['of an aggregate', ['member', 'count', { where: { teamId: 1 } }], hire(2), hire(1)],
    [
      'through a join table',
      ['skill', 'findMany', { where: { id: 2 }, include: { members: true } }],
      learn(1),
      ['skill', 'update', { where: { id: 2 }, data: { members: { connect: { id: 1 } } } }],
    ],
  ])('keeps a read %s', async (name, query, keeps, voids) => {
    const { db, reads } = await startShop(harness);
    for (const id of [1, 2])
      await db.member.create({
        data: {
          nick: `n${id}`,
          team: { create: { id, code: `c${id}` } },
          skills: { create: { id } },
        },
      });
    const loadsAfter = async (write?: Operation) => {
      if (write) await send(db, write);
      await reads.of(name, () => send(db, query));
      return reads.runs.length;
    };
    expect([await loadsAfter(), await loadsAfter(keeps), await loadsAfter(voids)]).toEqual([
      1, 1, 2,
    ]);
  });

  it('follows raw queries by row, beside the models', async () => {
    const { db, reads } = await startShop(harness);
    await db.skill.createMany({ data: [{ id: 1 }, { id: 2 }] });
    const sizes = async () => [
      (await reads.of('raw', () => db.$queryRaw`SELECT size FROM "Skill" WHERE id = ${1n}`))[0]
        .size,
      (await reads.of('model', () => db.skill.findUnique({ where: { id: 1 } }))).size,
    ];
    await sizes();
    await db.$executeRaw`UPDATE "Skill" SET size = 3 WHERE id = ${2}`;
    expect([await sizes(), reads.runs.length]).toEqual([[1, 1], 2]);
    await db.$executeRaw`UPDATE "Skill" SET size = 3 WHERE id = ${1}`;
    expect(await sizes()).toEqual([3, 3]);
  });
});

describe('Prisma 7 on SQLite', () => {
  const harness = useHarness(prisma(7, SHOP), SQLITE);
  it('is never stale', () => generated(harness, HITS / 4), 3_600_000);
  failsWithout('announce', KINDS, () => generated(harness, 100_000));
});

describeWith(findMariaDb())('Prisma 7 on MariaDB', () => {
  const harness = useHarness(prisma(7, SHOP), onMariaDb());
  it('is never stale', () => generated(harness, HITS / 4), 3_600_000);
});
