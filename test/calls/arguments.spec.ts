import { Cacheable, CacheableEach, CacheEvict, CachePut } from 'nestjs-caching';
import { firstValueFrom, Observable, of } from 'rxjs';
import { DataSource, EntitySchema } from 'typeorm';
import { bootMethod, bootOne, failure } from '../decorators/support.js';
import { gate } from '../support/app.js';
import { onEachStore } from '../support/each-store.js';

type User = { id?: number; name: string };

const schema = new EntitySchema<User>({
  name: 'user',
  columns: { id: { type: Number, primary: true, generated: true }, name: { type: String } },
});
const db = new DataSource({ type: 'sqljs', entities: [schema] });
const table = () => db.getRepository(schema);
beforeAll(() => db.initialize());
beforeEach(() => db.synchronize(true));
afterAll(() => db.destroy());

class Users {
  @Cacheable('a', { tags: ({ args: [id] }) => `user:${id}` })
  async find(id: number) {
    return table().findOneBy({ id });
  }

  @CachePut('a', { key: '#user.id' })
  async save(user: User) {
    return table().save(user);
  }

  @CacheEvict('a', { key: '#user.id' })
  async byKey(user: User) {
    await table().remove(user);
  }

  @CacheEvict('a', { keys: ({ args }) => args.map(({ id }) => id) })
  async byKeys(user: User) {
    await table().remove(user);
  }

  @CacheEvict('a', { tags: ({ args: [user] }) => `user:${user.id}` })
  async byTag(user: User) {
    await table().remove(user);
  }

  @CacheEvict('a', { key: '#user.id', condition: '#user.id != null' })
  async ifSaved(user: User) {
    await table().remove(user);
  }

  @CacheEvict('a', { key: '#user.id', condition: '#result' })
  async ifDone(user: User) {
    return Boolean(await table().remove(user));
  }

  @CacheEvict('a', { keys: ({ args: [user], result }) => [user.id, result] })
  async withResult(user: User) {
    return (await table().remove(user)).name;
  }

  @CacheEvict('a')
  async bare(id: number, transactionClient: object) {
    await table().delete(id);
  }

  @CacheEvict('a', { key: '#id' })
  async rename(id: number | undefined, changes: object) {
    await table().updateAll(changes);
  }
}

class Query {
  page = 0;
}

class Pages {
  @Cacheable()
  async list(query: Query) {
    return query.page;
  }

  @Cacheable()
  async late(query: Query) {
    await Promise.resolve();
    return query.page;
  }

  @Cacheable()
  watch(query: Query): Observable<number> {
    return of(query.page);
  }

  @CacheableEach()
  async each(ids: number[], query: Query) {
    return new Map(ids.map((id) => [id, query.page]));
  }

  @Cacheable()
  async fetch(url: URL) {
    return url.search;
  }

  @CacheEvict('a', { key: '#id', beforeInvocation: true })
  async update(id: number, changes: Query) {
    return changes.page;
  }

  @CachePut('a', { key: '#query.page' })
  async put(query: Query, log: number[]) {
    log.push(query.page);
    return query.page;
  }
}

function reusing<T>(call: (query: Query) => T) {
  const query = new Query();
  return [1, 2, 3].map((page) => call(Object.assign(query, { page })));
}
const afresh = <T>(call: (query: Query) => T) =>
  Promise.all([1, 2, 3].map((page) => call(Object.assign(new Query(), { page }))));

onEachStore((store) => {
  const caching = () => ({ defaults: store.options() });

  describe('a method that changes its arguments', () => {
    it.each(['byKey', 'byKeys', 'byTag', 'ifSaved', 'ifDone', 'withResult'] as const)(
      'evicts the row whose id TypeORM clears (%s)',
      async (remove) => {
        const { service } = await bootOne(Users, caching());
        const user = await table().save({ name: 'Ada' });
        await service.find(1);

        await service[remove](user);
        expect([user.id, await service.find(1)]).toEqual([undefined, null]);
      },
    );

    it.each([undefined, 0])('puts under the id that it gives a row with id %p', async (id) => {
      const { service, cache } = await bootMethod([CachePut('a', { key: '#id.id' })], caching());
      service.body = async (row) => ({ ...Object.assign(await row, { id: 7 }) });

      await service.run({ id });
      expect(await cache().get(7)).toEqual({ id: 7 });
    });

    it('puts under the id that TypeORM assigns', async () => {
      const { service, cache } = await bootOne(Users, caching());
      await service.save({ name: 'Ada' });
      expect(await cache().get(1)).toEqual({ id: 1, name: 'Ada' });
    });

    it.each([CacheEvict, CachePut])('leaves nothing old under either key (%p)', async (Write) => {
      const { service, seed, cache } = await bootMethod(
        [Write('a', { key: '#id.slug' })],
        caching(),
      );
      service.body = (post) => Object.assign(post, { slug: 'b' });
      await seed(['a', 'b']);

      await service.run({ slug: 'a' });
      expect([await cache().get('a'), await cache().get('b')]).toEqual([
        undefined,
        Write === CachePut ? { slug: 'b' } : undefined,
      ]);
    });

    it('is cached under the key and the tags of the call', async () => {
      const tags = ({ args: [query] }) => `owner:${query.owner}`;
      const { service, cache } = await bootMethod([Cacheable('a', { tags })], caching());
      service.body = (query) => delete query.owner && service.runs;

      expect([await service.run({ owner: 1 }), await service.run({ owner: 1 })]).toEqual([1, 1]);
      await cache().evictTags('owner:1');
      expect(await service.run({ owner: 1 })).toBe(2);
    });

    it('gets an iterator of keys unread', async () => {
      const { service } = await bootMethod([CacheEvict('a', { keys: '#id' })], caching());
      service.body = (ids) => [...ids];
      expect(await service.run(new Set([1, 2]).values())).toEqual([1, 2]);
    });
  });

  describe('a caller that reuses its arguments without waiting', () => {
    it.each<[string, (pages: Pages, query: Query) => Promise<unknown>]>([
      ['a promise', (pages, query) => pages.list(query)],
      ['an Observable', (pages, query) => firstValueFrom(pages.watch(query))],
      ['a batch', async (pages, query) => (await pages.each([1], query)).get(1)],
    ])('gets each page from %s, and so do later callers', async (_, call) => {
      const { service } = await bootOne(Pages, caching());

      expect(await Promise.all(reusing((query) => call(service, query)))).toEqual([1, 2, 3]);
      expect(await afresh((query) => call(service, query))).toEqual([1, 2, 3]);
    });

    it('gets each page from Observables that it subscribes to afterwards', async () => {
      const { service } = await bootOne(Pages, caching());
      const pages = reusing((query) => service.watch(query));
      expect(await Promise.all(pages.map((page) => firstValueFrom(page)))).toEqual([1, 2, 3]);
    });

    it('leaves no wrong entry from a method that reads them after an await', async () => {
      const { service } = await bootOne(Pages, caching());
      await Promise.all(reusing((query) => service.late(query)));
      expect(await afresh((query) => service.late(query))).toEqual([1, 2, 3]);
    });

    it('gets each page by one URL', async () => {
      const { service } = await bootOne(Pages, caching());
      const url = new URL('https://example.com');
      const calls = ['?1', '?2'].map((search) => service.fetch(Object.assign(url, { search })));
      expect(await Promise.all(calls)).toEqual(['?1', '?2']);
    });

    it('has each write made with its own data, which is no part of the key', async () => {
      const { service } = await bootOne(Pages, caching());
      expect(await Promise.all(reusing((query) => service.update(1, query)))).toEqual([1, 2, 3]);
    });

    it('has each write made as it was called, with the same other arguments', async () => {
      const { service, cache } = await bootOne(Pages, caching());
      const log: number[] = [];

      await Promise.all(reusing((query) => service.put(query, log)));
      expect(log).toEqual([1, 2, 3]);
      for (const page of log) expect([page, undefined]).toContain(await cache().get(page));
    });

    it("does not have one row put under another's key", async () => {
      const { service, seed, held } = await bootMethod(
        [CachePut('a', { key: '#id.id' })],
        caching(),
      );
      const [started, saved] = [gate(), gate()];
      service.body = ({ id }) => (started.open(), saved.then(() => ({ id })));
      await seed([1]);

      const row = { id: 1 };
      const call = service.run(row);
      await started;
      row.id = 2;
      saved.open();
      await call;
      expect(await held([1, 2])).toEqual([]);
    });
  });
});

describe('a write whose key is sure to fail', () => {
  it('does not run, and names the parameter', async () => {
    const { service } = await bootOne(Users);
    await table().save({ name: 'Ada' });

    await expect(service.bare(1, db.manager)).rejects.toEqual(
      failure('INVALID_KEY', /^Users\.bare: parameter "transactionClient": /),
    );
    expect(await table().count()).toBe(1);
  });

  it('does not run for a missing id', async () => {
    const { service } = await bootOne(Users);
    await table().save({ name: 'Ada' });

    await expect(service.rename(undefined, { name: 'Bob' })).rejects.toEqual(
      failure('INVALID_KEY', /the key is null/),
    );
    expect(await table().countBy({ name: 'Ada' })).toBe(1);
  });

  it.each([
    [CachePut('a'), { close() {} }],
    [CacheEvict('a', { key: '#id.client' }), { client: { close() {} } }],
    [CacheEvict('a', { key: '#id.nope' }), 1],
    [CacheEvict('a', { condition: '#id + 1' }), 1],
    [CacheEvict('a', { keys: '#id' }), undefined],
    [CacheEvict('a', { tags: ({ args: [id] }) => id }), undefined],
  ])('does not run (%#)', async (decorator, argument) => {
    const { service } = await bootMethod([decorator]);

    await expect(service.run(argument)).rejects.toMatchObject({ name: 'CachingError' });
    expect(service.runs).toBe(0);
  });
});
