/* The report says what a method reads and what has voided it, and the log says why one cannot hit. */
import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  Cacheable,
  CacheEvict,
  type CacheManager,
  type CacheOptions,
  CachingModule,
  redisStore,
} from 'nestjs-caching';
import { createClient } from 'redis';
import { sectionsOf } from '../docs/pages.js';
import { closeAfterTest, manualClock } from '../support/app.js';
import { freePort, until } from '../support/servers/process.js';
import { onTypeOrm, type Subject } from '../tables/subjects.js';
import { serveAdmin } from './support.js';

let subject: Subject;
beforeEach(async () => void (subject = await onTypeOrm('1')));
afterEach(() => subject.close());
const sql = (text: string) => subject.db.query(text);

@Injectable()
class Shop {
  body: (...args: any[]) => unknown = () => 1;

  @Cacheable('pages')
  async page(..._: unknown[]) {
    return this.body(..._);
  }

  @Cacheable('inner')
  async inner() {
    return 1;
  }

  @CacheEvict('pages')
  async evict(..._: unknown[]) {}
}

async function start(body: Shop['body'], defaults: CacheOptions = {}, follows = true) {
  const clock = manualClock();
  const app = await serveAdmin({
    caching: {
      clock,
      defaults: { track: 'rows', ...defaults },
      changes: follows ? [subject.source()] : [],
    },
    providers: [Shop],
  });
  const shop = Object.assign(app.get(Shop), { body });
  const report = async () => (await app.send('GET', 'caches/pages')).body;
  const method = async () => (await report()).methods.find(({ method }) => method === 'Shop.page');
  const warnings = () =>
    app.logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
  return { ...app, clock, shop, report, method, warnings };
}

const POSTS =
  'SELECT p.id, u.id AS author, u.name FROM posts p LEFT JOIN users u ON u.id = p.author_id WHERE p.id IN (1, 4)';

describe('the report', () => {
  it.each([true, 'rows'] as const)(
    'tells tables, names and caches apart under track: %s',
    async (track) => {
      const { shop, manager, method, clock, report } = await start(
        async () => (manager.track('rates'), await shop.inner(), sql(POSTS)),
        { track },
      );
      const writes = [
        () => sql("UPDATE users SET name = 'secret' WHERE id = 1"),
        () => sql("UPDATE users SET name = 'secret' WHERE id = 1"),
        () => sql("INSERT INTO posts VALUES (4, 'title', NULL, 1)"),
        () => manager.invalidate('rates'),
        () => manager.getCache('inner').clear(),
      ];
      const startedAt = clock.now();
      await shop.page('secret');
      for (const write of writes) {
        clock.advance(1_000);
        await write();
        await shop.page('secret');
      }
      const { voidedBy, reloads } = await method();
      expect(voidedBy).toEqual([
        { kind: 'cache', name: 'inner', write: 'clear', count: 1, lastAt: startedAt + 5_000 },
        { kind: 'name', name: 'rates', write: 'invalidation', count: 1, lastAt: startedAt + 4_000 },
        { kind: 'table', name: 'posts', write: 'insert', count: 1, lastAt: startedAt + 3_000 },
        { kind: 'table', name: 'users', write: 'update', count: 2, lastAt: startedAt + 2_000 },
      ]);
      expect(reloads).toEqual({ sampled: 5, same: 3 });
      expect(JSON.stringify(await report())).not.toContain('secret');
    },
  );

  it.each([
    ['SELECT name FROM users WHERE id = 1', 'users', undefined],
    [
      "SELECT id FROM users WHERE name = 'user'",
      'users',
      'no condition on a key, so any insert voids it',
    ],
    ["SELECT count(*) FROM users WHERE name = 'user'", 'users', 'no condition on a key'],
    [
      "SELECT name FROM users WHERE id = '1e0'",
      'users',
      expect.stringContaining('cannot be compared'),
    ],
    ['SELECT name FROM tags WHERE id = 1', 'tags', expect.stringContaining('has a trigger')],
    ['SELECT * FROM headlines WHERE id = 1', 'headlines', 'it is a view'],
    ['SELECT * FROM headlines WHERE id = 1', 'posts', expect.stringContaining('through a view')],
    ['SELECT rowid FROM users WHERE id = 1', 'users', expect.stringContaining('shape')],
  ])('says how %s reads %s', async (text, name, coarseBecause) => {
    const { shop, method } = await start(() => sql(text));
    await sql('CREATE TRIGGER touch AFTER INSERT ON tags BEGIN DELETE FROM settings; END');
    await shop.page();
    expect((await method()).tables.find((table) => table.name === name)).toEqual({
      name,
      coarseBecause,
    });
  });

  it('keeps a bounded number of causes', async () => {
    const { shop, manager, method } = await start((id) => manager.track(`row ${id}`));
    for (let id = 0; id < 100; id++)
      await shop.page(id).then(() => manager.invalidate(`row ${id}`));
    const { voidedBy } = await method();
    expect([voidedBy.length, voidedBy[0].name]).toEqual([20, 'row 99']);
  });
});

it('logs nothing for an app that is warming up, or that writes and still hits', async () => {
  const { shop, clock, warnings } = await start(async (id: number, options: any) => {
    options.limit ??= 10;
    await sql(`INSERT INTO settings VALUES (${id}, 'new') ON CONFLICT DO NOTHING`);
    return sql(`SELECT * FROM settings WHERE id = ${id}`);
  });
  for (let round = 0; round < 3; round++) for (let id = 0; id < 400; id++) await shop.page(id, {});
  clock.advance(3_600_000);
  for (let turn = 0; turn < 50; turn++) {
    await sql(`UPDATE settings SET name = 'n${turn}'`);
    for (const id of [1, 1, 2]) await shop.page(id, {});
  }
  expect(warnings()).toEqual([]);
});

it('logs nothing for an entry whose own row keeps changing', async () => {
  const { shop, warnings, method } = await start(() => sql('SELECT name FROM users WHERE id = 1'));
  for (let turn = 0; turn < 50; turn++)
    await sql(`UPDATE users SET name = 'n${turn}' WHERE id = 1`).then(() => shop.page());
  expect([warnings(), (await method()).voidedBy[0].name]).toEqual([[], 'users']);
});

const times = async (count: number, call: (turn: number) => unknown) => {
  for (let turn = 0; turn < count; turn++) await call(turn);
};

/** Changes the data, and waits for `verify` to find the entry stale. */
async function finding(
  { shop, warnings }: Awaited<ReturnType<typeof start>>,
  change: () => unknown,
  ...args: unknown[]
) {
  await shop.page(...args);
  await change();
  await shop.page(...args);
  await until(() => warnings().join().includes('stale entry'));
  return warnings();
}

async function unevicted(
  defaults: CacheOptions,
  change: (shop: Shop, manager: CacheManager) => unknown = () => undefined,
) {
  let value = 1;
  const app = await start(() => value, { track: false, verify: 1, ...defaults }, false);
  return finding(app, async () => (await change(app.shop, app.manager), value++), 1);
}

/** By the words with which the guide begins each cause: how to bring it about, and what the log then says. */
const CAUSES: Record<string, [() => Promise<string[]>, RegExp]> = {
  'The app imports': [
    async () => {
      const said: string[] = [];
      const logger = { log() {}, error() {}, warn: (message) => void said.push(message) };
      const module = await closeAfterTest(
        await Test.createTestingModule({ imports: [CachingModule], providers: [Shop] })
          .setLogger(logger)
          .compile(),
      ).init();
      await module.get(Shop).page();
      return said;
    },
    /forRoot/,
  ],
  'The store is down': [
    async () => {
      const url = `redis://127.0.0.1:${await freePort()}`;
      const { shop, warnings } = await start(() => 1, {
        track: false,
        store: redisStore(() => createClient({ url })),
      });
      await shop.page();
      return warnings().slice(0, 1);
    },
    /ECONNREFUSED/,
  ],
  'The value cannot be stored': [
    async () => {
      const { shop, warnings } = await start(() => [1].values(), { track: false });
      await shop.page();
      return warnings();
    },
    /Shop.page.*used only once/,
  ],
  'The key never repeats': [
    async () => {
      const { shop, clock, warnings } = await start(() => sql(POSTS));
      await times(600, () => (clock.advance(1_000), shop.page(new Date(clock.now()))));
      return warnings();
    },
    /Shop.page cannot hit.*never repeats.*"key"/,
  ],
  'The method changes its arguments': [
    async () => {
      const { shop, warnings } = await start(
        async (relations: string[]) => (await sql(POSTS), relations.push('tags')),
      );
      const relations = ['author'];
      await times(20, () => shop.page(relations));
      return warnings();
    },
    /Shop.page cannot hit.*changes its own arguments.*copy/,
  ],
  'The method writes what it reads': [
    async () => {
      const { shop, warnings, method } = await start(
        async () => (await sql("UPDATE posts SET title = title || '+' WHERE id = 1"), sql(POSTS)),
      );
      await times(20, () => shop.page());
      expect([(await method()).warning]).toEqual(warnings());
      return warnings();
    },
    /Shop.page cannot hit.*writes the table "posts", which it also reads/,
  ],
  'One table keeps voiding it': [
    async () => {
      const { shop, warnings } = await start(() => sql(POSTS), { track: true });
      await times(20, () =>
        shop.page().then(() => sql("UPDATE users SET name = 'new' WHERE id = 2")),
      );
      return warnings();
    },
    /Shop.page cannot hit.*table "users" keep voiding it.*'rows'/,
  ],
  'The method locks': [
    async () => {
      const { shop, warnings } = await start(() => sql('SELECT last_insert_rowid() FROM posts'));
      await shop.page();
      return warnings();
    },
    /Shop.page is not cached.*a hit would not do/,
  ],
  'The eviction has another key': [
    () => unevicted({}, (shop) => shop.evict({ id: 1 })),
    /no eviction has its key/,
  ],
  'The eviction came before the commit': [
    () => unevicted({}, async (shop) => (await shop.evict(1), shop.page(1))),
    /before its commit/,
  ],
  'The eviction ran in another partition': [
    () => {
      let tenant = 'a';
      return unevicted(
        { partition: () => tenant },
        async (shop) => ((tenant = 'b'), await shop.evict(1), (tenant = 'a')),
      );
    },
    /another partition/,
  ],
  'Several replicas cache in memory': [
    () => unevicted({}),
    /another replica has written, and the cache is in memory/,
  ],
  'A cached method calls another': [
    async () => {
      const { shop, warnings } = await start(() => shop.inner(), { track: false });
      await shop.page();
      return warnings();
    },
    /Shop.page calls Shop.inner.*track/,
  ],
  'The app keeps the data in a field': [
    async () => {
      let rates: unknown;
      const app = await start(
        async () => [await sql(POSTS), (rates ??= await sql('SELECT name FROM tags WHERE id = 1'))],
        { verify: 1 },
      );
      await app.shop.page(1);
      return finding(
        app,
        async () => (
          await sql("UPDATE tags SET name = 'new'"),
          (rates = await sql('SELECT name FROM tags WHERE id = 1'))
        ),
        2,
      );
    },
    /Other loads of the method have read "tags".*"dependsOn"/,
  ],
  'Another program has written': [
    async () =>
      finding(await start(() => sql(POSTS), { verify: 1 }), () =>
        subject.db.driver.databaseConnection.run("UPDATE users SET name = 'new'"),
      ),
    /another program has written/,
  ],
  'No source sees the queries': [
    async () => {
      const { shop, warnings } = await start(() =>
        subject.db.driver.databaseConnection.exec(POSTS),
      );
      await shop.page();
      return warnings();
    },
    /has read nothing that is followed.*typeOrmChanges/,
  ],
};

it.each(Object.entries(CAUSES))('names this cause, once: %s', async (_, [bringAbout, said]) => {
  expect(await bringAbout()).toEqual([expect.stringMatching(said)]);
});

it('has a test for each cause in the guide', () => {
  const sections = sectionsOf('docs/guide.md');
  const listed = `${sections.get('why-is-it-not-cached')}${sections.get('why-is-it-stale')}`
    .match(/(?<=^\| )[A-Z].*/gm)!
    .filter((row) => !row.startsWith('Cause'));
  expect(listed.map((row) => Object.keys(CAUSES).find((cause) => row.startsWith(cause)))).toEqual(
    Object.keys(CAUSES),
  );
});
