import { Cacheable, CacheableEach, type CacheOptions, type EntryOptions } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { onEachStore } from '../support/each-store.js';

/** One deploy of an app, whose methods give the deploy's name. */
async function deploy(name: string, declared: EntryOptions, defaults: CacheOptions) {
  class Rows {
    @Cacheable('rows', declared)
    async find(id: number) {
      return name;
    }

    @CacheableEach('rows', declared)
    async many(ids: number[]) {
      return new Map(ids.map((id) => [id, name]));
    }
  }
  const { get, manager } = await boot({ caching: { defaults }, providers: [Rows] });
  const cache = manager.getCache('rows');
  const read = async () => [
    await get(Rows).find(1),
    (await get(Rows).many([2])).get(2),
    await cache.getOrLoad(3, () => name, declared),
  ];
  return { read, cache };
}

onEachStore(({ options, shared }) => {
  if (!shared) return;

  describe.each(['tags', 'dependsOn'])('a deploy that changes %s', (option) => {
    it('misses the entries that lack a name which it has added', async () => {
      const before = await deploy('old', { [option]: ['users'] }, options());
      await before.read();
      const after = await deploy('new', { [option]: ['users', 'teams'] }, options());
      // A plain read declares nothing, and leaves a near copy.
      for (const id of [1, 2, 3]) expect(await after.cache.get(id)).toBe('old');
      expect(await after.read()).toEqual(['new', 'new', 'new']);
    });

    it('keeps the entries that have a name more', async () => {
      await (await deploy('old', { [option]: ['users', 'teams'] }, options())).read();
      const after = await deploy('new', { [option]: ['users'] }, options());
      expect(await after.read()).toEqual(['old', 'old', 'old']);
    });
  });

  it('answers with what the app itself has put, whatever that declares', async () => {
    const { read, cache } = await deploy('loaded', { tags: ['users'] }, options());
    for (const id of [1, 2, 3]) await cache.put(id, 'put');
    expect(await read()).toEqual(['put', 'put', 'put']);
  });

  it('warns that a module which is not enabled evicts nothing from its store', async () => {
    const warnings = async (caching: object) =>
      (await boot({ caching })).logs.filter(({ level }) => level === 'warn');
    const warning = { level: 'warn', message: expect.stringContaining('"defaults.enabled"') };
    expect(await warnings({ enabled: false, defaults: options() })).toEqual([warning]);
    expect(await warnings({ enabled: false, caches: { rows: options() } })).toEqual([warning]);
    expect(await warnings({ enabled: false })).toEqual([]);
    expect(await warnings({ defaults: { ...options(), enabled: false } })).toEqual([]);
  });
});
