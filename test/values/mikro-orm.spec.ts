import { EntitySchema, MikroORM, wrap } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Cacheable } from 'nestjs-caching';
import { boot, gate } from '../support/app.js';
import { type PostgresServer, startPostgres } from '../support/servers/postgres.js';
import { bootSource } from './cached.js';
import { expectUncached } from './stores.js';

class Author {
  id!: number;
  name!: string;
}

const schema = new EntitySchema({
  class: Author,
  properties: { id: { type: 'number', primary: true }, name: { type: 'string' } },
});

let server: PostgresServer;
let orm: MikroORM;

beforeAll(async () => {
  server = await startPostgres();
  orm = await MikroORM.init({ entities: [schema], clientUrl: server.url });
  await orm.schema.createSchema();
});
afterAll(async () => {
  await orm.close();
  await server.stop();
});
beforeEach(() => orm.em.fork().upsert(Author, { id: 1, name: 'Ada' }));

const find = () => orm.em.fork().findOneOrFail(Author, 1);

describe('a MikroORM entity', () => {
  it('is written by the flush of whoever asked for it', async () => {
    const { source } = await bootSource();
    source.make = find;
    await source.read(1);

    const em = orm.em.fork();
    source.make = () => em.findOneOrFail(Author, 1);
    (await source.read(1)).name = 'Bob';
    await em.flush();
    expect((await find()).name).toBe('Bob');
  });

  it.each<[string, (author: Author) => unknown]>([
    ['alone', (author) => author],
    ['in a list', (author) => ({ rows: [author] })],
    ['behind a reference', (author) => wrap(author).toReference()],
  ])('is not cached %s', async (_, around) => {
    const warning = await expectUncached(await bootSource(), around(await find()));
    expect(warning).toMatch(/MikroORM.*wrap\(entity\)\.toObject\(\)/);
  });

  it('is not shared by callers that came for one load', async () => {
    const { source } = await bootSource();
    const loading = gate();
    source.make = () => loading.then(find);
    const calls = [source.read(1), source.read(1), source.read(1)];
    loading.open();

    expect(new Set(await Promise.all(calls)).size).toBe(3);
  });

  it.each([{ defaults: { copy: false } }, { classes: [{ type: Author, share: true as const }] }])(
    'is shared where the options say so, case %#',
    async (options) => {
      const { miss, hit } = await (await bootSource(options)).store(await find());
      expect((await hit()) === miss).toBe(true);
    },
  );
});

describe('a load after a write, in a request whose identity map has the old row', () => {
  it.each<[string, (em: MikroORM['em']) => Promise<Author>, string]>([
    ["the request's own manager", (em) => em.findOneOrFail(Author, 1), 'Ada'],
    [
      'disableIdentityMap',
      (em) => em.findOneOrFail(Author, 1, { disableIdentityMap: true }),
      'Bob',
    ],
    ['a fork', (em) => em.fork().findOneOrFail(Author, 1), 'Bob'],
  ])('stores what it gets from %s', async (_, load, name) => {
    const em = orm.em.fork();
    @Injectable()
    class Authors {
      @Cacheable('authors')
      async find(id: number): Promise<object> {
        return wrap(await load(em)).toObject();
      }
    }
    const { get, manager } = await boot({ providers: [Authors] });
    const cache = manager.getCache('authors');

    await em.findOneOrFail(Author, 1);
    await orm.em.fork().nativeUpdate(Author, 1, { name: 'Bob' });
    await cache.evict(1);
    await get(Authors).find(1);

    expect(await cache.get(1)).toEqual({ id: 1, name });
  });
});
