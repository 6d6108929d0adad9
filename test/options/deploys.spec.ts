import {
  Cacheable,
  CacheableEach,
  CacheEvict,
  type CacheOptions,
  CachePut,
  CacheTransactions,
  CacheWarmup,
} from 'nestjs-caching';
import { bootOne, failure } from '../decorators/support.js';
import { boot, gate } from '../support/app.js';
import { eventually, onEachStore } from '../support/each-store.js';

class Users {
  runs = 0;
  body = (): unknown => this.runs;

  @Cacheable('a')
  async find(id: unknown) {
    this.runs++;
    return this.body();
  }

  @CacheableEach('a')
  async findMany(ids: number[]) {
    return new Map(ids.map((id) => [id, ++this.runs]));
  }

  @CachePut('a')
  async save(id: number) {
    return 'saved';
  }

  @CacheEvict('a')
  async remove(id: number) {}

  @Cacheable(['a', 'b'], { key: "'both'" })
  async both() {
    return ++this.runs;
  }
}

onEachStore((store) => {
  const start = (a: CacheOptions) =>
    bootOne(Users, { defaults: store.options(), caches: { a, b: {} } });

  describe('a cache that is not enabled', () => {
    it('runs its methods for every caller, and leaves other caches on', async () => {
      const { service, held } = await start({ enabled: 'false' });
      await Promise.all([service.find(1), service.find(1), service.find(Symbol())]);
      await Promise.all([service.findMany([1]), service.save(1)]);
      expect([service.runs, await held([1])]).toEqual([4, []]);

      expect([await service.both(), await service.both()]).toEqual([5, 5]);
    });

    it('warms nothing', async () => {
      class Warm {
        @CacheWarmup({ args: () => [[++runs]] })
        @Cacheable('a')
        async find(id: number) {}
      }
      let runs = 0;
      await bootOne(Warm, { caches: { a: { ...store.options(), enabled: false } } });
      expect(runs).toBe(0);
    });
  });

  if (!store.shared) return;

  it('a cache that is not enabled still evicts for others, after a commit too', async () => {
    const on = await start({});
    const off = await boot({
      providers: [Users],
      caching: { defaults: { ...store.options(), enabled: false, transactionAware: true } },
    });
    await on.seed([1, 2, 3, 4]);

    await off.get(Users).remove(1);
    await off.get(Users).save(2);
    await off.get(CacheTransactions).run(async () => {
      await off.get(Users).remove(3);
      expect(await on.held([3])).toEqual([3]);
    });
    await eventually(async () => expect(await on.held([1, 2, 3, 4])).toEqual([4]));
  });

  describe.each([
    [undefined, 2],
    [2, undefined],
    ['2', '2.1'],
  ])('an entry of version %p, to version %p', (older, newer) => {
    it('is a miss', async () => {
      const [first, second] = [await start({ version: older }), await start({ version: newer })];
      await first.seed([1, [1, '2']]);

      expect(await second.held([1, [1, '2']])).toEqual([]);
      expect([await second.service.find(1), await second.service.find(1)]).toEqual([1, 1]);
      expect(await first.held([[1, '2']])).toEqual([[1, '2']]);
    });

    it('is reached by puts and evictions', async () => {
      const [first, second] = [await start({ version: older }), await start({ version: newer })];
      await first.seed([1, 2]);

      await Promise.all([second.service.remove(1), second.service.save(2)]);
      await eventually(async () => expect(await first.held([1, 2])).toEqual([]));
    });

    it('is not waited for while it loads', async () => {
      const first = await start({ version: older, loadWait: '1h' });
      const second = await start({ version: newer, loadWait: '1h' });
      const body = gate();
      first.service.body = () => body;
      const slow = first.service.find(1);
      await eventually(() => expect(first.service.runs).toBe(1));

      expect(await second.service.find(1)).toBe(1);
      body.open();
      await slow;
    });
  });

  it('a version is the same as a number and as text', async () => {
    await (await start({ version: 2 })).seed([1]);
    expect(await (await start({ version: ' 2' })).held([1])).toEqual([1]);
  });

  it.each([false, true])(
    'putIfAbsent leaves an entry of an unknown class (transaction: %p)',
    async (inside) => {
      class Lock {}
      const first = await start({});
      const { manager, get } = await boot({
        caching: { defaults: { ...store.options(), transactionAware: true } },
      });
      await first.cache().put(1, new Lock());

      const attempt = () => manager.getCache('a').putIfAbsent(1, 'mine');
      expect(await (inside ? get(CacheTransactions).run(attempt) : attempt())).toBe(false);
      expect(await first.cache().get(1)).toBeInstanceOf(Lock);
    },
  );
});

it.each(['', NaN, {}, true])('a version of %p stops the boot', async (version: any) => {
  await expect(boot({ caching: { defaults: { version } } })).rejects.toEqual(
    failure('INVALID_OPTION', /defaults\.version must be a number, or text/),
  );
});
