import { Cacheable, CacheableEach, redisStore } from 'nestjs-caching';
import { createClient } from 'redis';
import { boot, gate } from '../support/app.js';
import { eventually, onEachStore } from '../support/each-store.js';
import { describeRedis, startRedis } from '../support/servers/redis.js';
import { idsOf, start } from './users.js';

const NO_ROW = 100_000;

onEachStore((store) => {
  it('loads only the missing ids, each once, and answers in the order asked', async () => {
    const { users, cache } = await start(store.options());
    expect(idsOf(await users.findMany([2, 1]))).toEqual([2, 1]);
    expect(idsOf(await users.findMany([3, 1, 4, 3]))).toEqual([3, 1, 4, 3]);
    expect(idsOf(await users.findMany([4, 2]))).toEqual([4, 2]);
    expect(await users.findMany([])).toEqual([]);
    expect(users.asked).toEqual([
      [2, 1],
      [3, 4],
    ]);
    expect(cache.stats()).toMatchObject({ hits: 3, misses: 4, loads: 2, puts: 4 });
  });

  it('leaves out an id that has no row, and does not cache that', async () => {
    const { users } = await start(store.options());
    expect(idsOf(await users.findMany([NO_ROW, 1]))).toEqual([1]);
    expect(idsOf(await users.findMany([NO_ROW, 1]))).toEqual([1]);
    await users.find(NO_ROW);
    expect(await users.findMany([NO_ROW])).toEqual([]);
    expect(users.asked).toEqual([[NO_ROW, 1], [NO_ROW], [NO_ROW]]);
  });

  it('gives a Map, even if its first call only hits', async () => {
    const { users } = await start(store.options());
    await users.findMany([1]);
    expect(await users.findMap([1])).toEqual(new Map([[1, { id: 1, version: 1 }]]));
    expect([...(await users.findMap([3, NO_ROW, 1, 2])).keys()]).toEqual([3, 1, 2]);
  });

  it('shares entries with find, and loses them to remove and to tags', async () => {
    const { users, cache } = await start(store.options());
    await users.find(1);
    await users.findMany([1, 2, 3]);
    await users.find(2);
    await users.remove(2);
    await cache.evictTags(['user:3']);
    await users.findMany([1, 2, 3]);
    expect(users.asked).toEqual([[1], [2, 3], [2, 3]]);
  });

  it('makes further parameters part of each key', async () => {
    const { users } = await start(store.options());
    await users.translateMany([1, 2], 'en');
    await users.translate(2, 'en');
    await users.translateMany([2], 'fr');
    expect(users.asked).toEqual([[1, 2], [2]]);
  });

  it('matches ids given as text to numeric rows', async () => {
    const { users } = await start(store.options());
    expect(idsOf(await users.findMany(['2', '1', 2]))).toEqual([2, 1, 2]);
    await users.remove(1);
    await users.findMany(['2', '1']);
    expect(users.asked).toEqual([['2', '1'], ['1']]);
  });

  it('computes the key and the ttl for each id', async () => {
    const { users, cache, clock } = await start(store.options());
    await users.briefs([1, 2]);
    clock.advance(60_000);
    expect([await cache.has('brief:1'), await cache.has('brief:2')]).toEqual([false, true]);
  });

  it('shares the loads of overlapping batches, in any order', async () => {
    const { users } = await start({ ...store.options(), loadWait: '1h' });
    const batches = [
      [1, 2, 3],
      [3, 2, 4],
      [4, 1, 5],
      [5, 4, 3, 2, 1],
    ];
    const results = await Promise.all(batches.map((ids) => users.findMany(ids)));
    expect(results.map(idsOf)).toEqual(batches);
    expect(users.asked.flat().sort()).toEqual([1, 2, 3, 4, 5]);
    expect(results[0][0]).not.toBe(results[3][4]);
  });

  if (store.shared) {
    it('shares them across processes', async () => {
      const options = { ...store.options(), loadWait: '1h' };
      const apps = [await start(options), await start(options)];
      const ids = Array.from({ length: 40 }, (_, id) => id);
      const results = await Promise.all([
        apps[0].users.findMany(ids),
        apps[1].users.findMany(ids.toReversed()),
      ]);
      expect(results.map(idsOf)).toEqual([ids, ids.toReversed()]);
      expect(apps.flatMap(({ users }) => users.asked.flat())).toHaveLength(40);
    });
  }

  it('does not store an id that is evicted during the load', async () => {
    const { users, cache } = await start(store.options());
    const door = gate();
    users.pause = () => door;
    const call = users.findMany([1, 2]);
    await eventually(() => expect(users.asked).toHaveLength(1));
    await users.remove(1);
    door.open();
    await call;
    expect([await cache.has(1), await cache.has(2)]).toEqual([false, true]);
  });

  it('keeps what a transaction loads to itself until the commit', async () => {
    const { users, cache, transactions } = await start({
      ...store.options(),
      transactionAware: true,
    });
    const work = async (ids: number[], commit: boolean) => {
      await users.findMany(ids);
      await users.findMany(ids);
      if (!commit) throw new Error('rollback');
    };
    await expect(transactions.run(() => work([1], false))).rejects.toThrow('rollback');
    await transactions.run(() => work([2], true));
    expect([await cache.has(1), await cache.has(2), users.asked]).toEqual([
      false,
      true,
      [[1], [2]],
    ]);
  });

  it('reloads the old ids together, in the background', async () => {
    const { users, cache, clock } = await start({ ...store.options(), refreshAfter: '1m' });
    await users.findMany([1, 2]);
    clock.advance(61_000);
    await users.findMany([3]);
    users.version = 2;
    expect((await users.findMany([1, 2, 3])).map(({ version }) => version)).toEqual([1, 1, 1]);
    await eventually(async () => expect((await cache.get(2)).version).toBe(2));
    expect(users.asked).toEqual([[1, 2], [3], [1, 2]]);
  });

  it('stands in for a failed load only if every missing id has an expired entry', async () => {
    const { users, clock } = await start({ ...store.options(), ttl: '1m', staleIfError: '1h' });
    await users.findMany([1, 2]);
    clock.advance(60_000);
    users.pause = () => Promise.reject(new Error('down'));
    expect(idsOf(await users.findMany([2, 1]))).toEqual([2, 1]);
    await expect(users.findMany([1, 3])).rejects.toThrow('down');
  });
});

describeRedis('a batch on Redis', () => {
  it('takes few more commands for 50 ids than for 5, and goes in bounded chunks', async () => {
    const server = await startRedis();
    const client = await createClient({ url: server.url }).connect();
    try {
      const sizes: number[] = [];
      const send = client.sendCommand.bind(client);
      client.sendCommand = (args: any, options) => (sizes.push(args.length), send(args, options));
      const { users } = await start({ store: redisStore(client, { timeout: '10s' }) });
      const commandsFor = async (from: number, length: number) => {
        sizes.length = 0;
        expect(
          await users.findMap(Array.from({ length }, (_, index) => from + index)),
        ).toHaveProperty('size', length);
        return sizes.length;
      };
      await commandsFor(0, 1);
      const few = await commandsFor(10, 5);
      expect(await commandsFor(100, 50)).toBeLessThanOrEqual(2 * few);
      expect(await commandsFor(100, 50)).toBeLessThan(few);
      expect(await commandsFor(1_000, 5_000)).toBeLessThan(60);
      expect(Math.max(...sizes)).toBeLessThan(2_100);
    } finally {
      client.destroy();
      await server.stop();
    }
  });
});

describe('on memory', () => {
  const provider = (body: (ids) => unknown, ...decorators: any[]) => {
    class Bulk {
      findMany(ids) {
        return body(ids);
      }
    }
    for (const decorator of decorators) decorator(Bulk.prototype, 'findMany');
    return boot({ providers: [Bulk] }).then(({ get }) => get<any>(Bulk));
  };

  it('keeps a synchronous method synchronous', async () => {
    const body = (ids) => ids.map((id) => ({ id }));
    const bulk = await provider(body, CacheableEach({ idOf: 'id' }));
    expect([bulk.findMany([1]), bulk.findMany([2, 1])]).toEqual([
      [{ id: 1 }],
      [{ id: 2 }, { id: 1 }],
    ]);
  });

  it.each([
    ['a list and no idOf', {}, () => [{ id: 1 }], [1], /needs a Map, or a list and the "idOf"/],
    ['a row with no id', { idOf: 'key' }, () => [{ id: 1 }], [1], /a row has no id/],
    [
      'two rows for an id',
      { idOf: 'id' },
      () => [{ id: 1 }, { id: 1 }],
      [1],
      /two rows have the same id/,
    ],
    ['no list of ids', { idOf: 'id' }, () => [], '1,2', /needs a list of ids/],
  ])('says what is wrong with %s', async (_, options, body, ids, message) => {
    const bulk = await provider(body, CacheableEach(options));
    expect(() => bulk.findMany(ids)).toThrow(message);
  });

  it('stops the boot beside another caching decorator', async () => {
    await expect(provider(() => [], CacheableEach(), Cacheable())).rejects.toThrow(
      'goes with no other',
    );
  });
});
