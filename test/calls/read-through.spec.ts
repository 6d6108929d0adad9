import { Cacheable, CacheableEach, type CacheOptions } from 'nestjs-caching';
import { boot, gate } from '../support/app.js';
import { eventually, onEachStore } from '../support/each-store.js';

let tenant = 'a';

class Rows {
  runs: unknown[] = [];
  door?: Promise<void>;

  @Cacheable('rows')
  async one(id: string, options: { lang: string }) {
    await Promise.resolve();
    return `${id} ${options.lang} ${tenant}`;
  }

  @CacheableEach('rows')
  async many(ids: string[], options: { lang: string }) {
    await Promise.resolve();
    return new Map(ids.map((id) => [id, `${id} ${options.lang} ${tenant}`]));
  }

  @CacheableEach('pairs')
  async byPair(ids: { id: number }[]) {
    await Promise.resolve();
    return new Map(ids.map((id) => [id, id.id]));
  }

  @CacheableEach('strict')
  async strict(ids: string[]) {
    this.runs.push(ids);
    await this.door;
    if (ids.includes('bad')) throw new Error('bad id');
    return new Map(ids.map((id) => [id, id]));
  }
}

onEachStore((store) => {
  async function start(options: CacheOptions = {}) {
    tenant = 'a';
    const app = await boot({
      caching: { defaults: { ...store.options(), ...options } },
      providers: [Rows],
    });
    const rows = app.get(Rows);
    const reads = {
      '@Cacheable': (options: { lang: string }) => rows.one('x', options),
      '@CacheableEach': async (options: { lang: string }) =>
        (await rows.many(['x'], options)).get('x'),
      getOrLoad: ({ lang }: { lang: string }) =>
        app.manager
          .getCache('direct')
          .getOrLoad(lang, async () => (await Promise.resolve(), `x ${lang} ${tenant}`)),
    };
    return { ...app, rows, reads };
  }

  describe.each(['@Cacheable', '@CacheableEach', 'getOrLoad'] as const)('%s', (kind) => {
    it('stores no row under the key of arguments that its caller has changed', async () => {
      const read = (await start()).reads[kind];
      const options = { lang: 'en' };
      const english = read(options);
      options.lang = 'fr';
      await Promise.all([english, read(options)]);
      expect([await read({ lang: 'en' }), await read({ lang: 'fr' })]).toEqual([
        'x en a',
        'x fr a',
      ]);
    });

    it('stores no row in a partition that its caller has left', async () => {
      const read = (await start({ partition: () => tenant })).reads[kind];
      const first = read({ lang: 'en' });
      tenant = 'b';
      await first;
      tenant = 'a';
      expect(await read({ lang: 'en' })).toBe('x en a');
    });
  });

  it('stores no row under an id that the caller has changed', async () => {
    const { rows } = await start();
    const id = { id: 1 };
    const first = rows.byPair([id]);
    id.id = 2;
    await first;
    expect([...(await rows.byPair([{ id: 1 }])).values()]).toEqual([1]);
  });

  it.each([
    [['a'], 2, new Map([['a', 'a']])],
    [['a', 'bad'], 1, new Error('bad id')],
  ])(
    'answers %j, which has waited for a bulk call that fails, in %i runs',
    async (ids, runs, answer) => {
      const { rows, manager } = await start();
      const door = (rows.door = gate());
      let waits = 0;
      const failing = expect(rows.strict(['a', 'bad'])).rejects.toThrow('bad id');
      await eventually(() => expect(rows.runs).toHaveLength(1));
      manager.on('miss', () => waits++);
      const second = rows.strict(ids).catch((error: unknown) => error);
      await eventually(() => expect(waits).toBe(ids.length));
      // A round trip later, the second call's claims have been answered.
      for (let trips = 0; trips < 2; trips++) await manager.getCache('strict').has('other');
      door.open();
      await failing;
      expect([await second, rows.runs.length]).toEqual([answer, runs]);
    },
  );
});
