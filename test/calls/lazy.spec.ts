import { setTimeout as sleep } from 'node:timers/promises';
import { Cacheable, CacheEvict, CachePut } from 'nestjs-caching';
import { bootOne, failure } from '../decorators/support.js';
import { eventually, onEachStore } from '../support/each-store.js';
import { connectPrisma } from '../support/prisma/client.js';
import { usePostgres } from '../transactions/sources/users.js';

const url = usePostgres();
let prisma: any;
let close: () => Promise<void>;
beforeAll(async () => {
  ({ prisma, close } = await connectPrisma(url()));
  await prisma.$executeRaw`CREATE TABLE "Item" (id int PRIMARY KEY, name text NOT NULL)`;
});
beforeEach(async () => {
  await prisma.item.deleteMany();
  await prisma.item.createMany({ data: [1, 2].map((id) => ({ id, name: 'old' })) });
});
afterAll(() => close());

const update = (id: number) => prisma.item.update({ where: { id }, data: { name: 'new' } });
const stored = async (id: number) => (await prisma.item.findUnique({ where: { id } })).name;

class Items {
  result: () => unknown = () => undefined;

  @Cacheable('a')
  find(id: number) {
    return prisma.item.findUnique({ where: { id } });
  }

  @CacheEvict('a')
  evict(id: number) {
    return update(id);
  }

  @CacheEvict('a')
  @CacheEvict('b', { beforeInvocation: true })
  evictEarly(id: number) {
    return update(id);
  }

  @CachePut('a')
  put(id: number): Promise<any> {
    return update(id);
  }

  @CacheEvict('b')
  nested(id: number) {
    return this.put(id);
  }

  @CacheEvict('b')
  aroundOther(id: number) {
    return this.other(id);
  }

  @CacheEvict('a')
  sometimes(id: number) {
    return id === 0 ? Promise.resolve(null) : update(id);
  }

  @CachePut('a')
  other(id: number) {
    return this.result();
  }
}

onEachStore((store) => {
  const start = async () => {
    const booted = await bootOne(Items, { defaults: store.options() });
    const names = () => Promise.all([1, 2].map(async (id) => (await booted.service.find(id)).name));
    expect(await names()).toEqual(['old', 'old']);
    await booted.service.sometimes(0);
    return { ...booted, names };
  };

  describe.each(['evict', 'evictEarly', 'put', 'nested', 'sometimes'] as const)(
    "Prisma's query from %s()",
    (write) => {
      it('commits in a batch, and is then not served as it was', async () => {
        const { service, names } = await start();
        const rows = await prisma.$transaction([service[write](1), service[write](2)]);

        expect(rows).toEqual([1, 2].map((id) => ({ id, name: 'new' })));
        expect(await names()).toEqual(['new', 'new']);
      });

      it('rolls back with its batch', async () => {
        const { service, names } = await start();
        const batch = prisma.$transaction([service[write](1), service[write](999)]);

        await expect(batch).rejects.toMatchObject({ code: 'P2025' });
        expect([await stored(1), await names()]).toEqual(['old', ['old', 'old']]);
      });

      it('runs only when it is awaited', async () => {
        const { service, names } = await start();
        const query = service[write](1);
        await service[write](2);
        expect(await stored(1)).toBe('old');

        await query;
        expect(await names()).toEqual(['new', 'new']);
      });
    },
  );

  it.each([true, false])('reads in a batch what it wrote, with an entry: %p', async (warm) => {
    const { service, cache, names } = await start();
    if (!warm) await cache().clear();

    const [, row] = await prisma.$transaction([update(1), service.find(1)]);
    expect(row.name).toBe('new');
    await expect(prisma.$transaction([update(2), service.find(2), update(9)])).rejects.toThrow();
    expect((await names())[1]).toBe('old');
  });

  it('makes nobody wait for a read that is never awaited', async () => {
    const { service } = await bootOne(Items, { defaults: { ...store.options(), loadWait: '1h' } });
    service.find(1);
    expect((await service.find(1)).name).toBe('old');
  });

  it('follows a promise of another library that nobody awaits', async () => {
    class Eager {
      static resolve() {}
      then = (resolve) => void sleep(1).then(() => resolve('new'));
    }
    const { service, cache } = await start();
    service.result = () => new Eager();

    await cache('b').put(1, 'old');

    service.aroundOther(1);
    await eventually(async () =>
      expect([await cache().get(1), await cache('b').has(1)]).toEqual(['new', false]),
    );
  });

  if (store.shared) {
    it('fails a batch with a method that turns out to give no query', async () => {
      const { service } = await start();
      service.result = () => Promise.resolve('plain');

      await expect(prisma.$transaction([service.other(1), update(2)])).rejects.toEqual(
        failure('WRONG_RESULT_KIND', /Items\.other is listed in a \$transaction/),
      );
      expect(await stored(2)).toBe('old');
    });
  }
});
